"""The public functions, a file for each job. Users import them from `gmgm` itself."""
