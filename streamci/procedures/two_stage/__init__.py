"""The procedure of the published, tight and bounded rules: a pilot of fixed size, and then rounds."""
