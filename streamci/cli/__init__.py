"""The `streamci` command. spec/command.md is its manual."""
