"""What users give and get: errors, text files, tables and reports."""
