"""The plain detectors."""
