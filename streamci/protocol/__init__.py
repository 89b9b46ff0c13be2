"""The wire protocol and its four rules, free of I/O. spec/protocol.md is the definition."""
