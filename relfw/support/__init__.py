"""What every floor may use: errors, arrays, options, text, files, threads and processes."""
