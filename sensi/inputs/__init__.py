"""Reading what people type and save: errors, units, schemas, text files and tables."""
