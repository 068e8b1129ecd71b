"""The servers that Grantry is measured beside."""
