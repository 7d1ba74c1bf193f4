"""Support vector problems within the span of some landmark rows, by Newton's method."""
