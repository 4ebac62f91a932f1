"""One reader per format. Each gives a Draft, and leaves all repairs to the clean-up."""
