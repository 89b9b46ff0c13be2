"""The `streamci` command. spec/reference/command.md is its manual."""
