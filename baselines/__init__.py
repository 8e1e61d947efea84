"""What plays the environment: policies, studies and the `cdr` command."""
