"""The subcommands of `cdr`: each module's `command` function, under the module's name."""
