"""The steps that open files, which the commands share."""
