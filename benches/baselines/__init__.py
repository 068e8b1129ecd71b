"""The servers that Grantry is compared with: two peers and the bare handler."""
