"""The checks that tell a reader whether to trust a result, and which verdicts a failed one withholds."""
