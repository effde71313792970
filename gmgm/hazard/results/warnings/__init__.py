"""What the reader of a result must be warned of, in a file for each subject."""
