"""The commented studies that `sensi init` writes."""
