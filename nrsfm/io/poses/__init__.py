"""From the poses that a tracker lists to Tracks: who is who, which of them, and in which frames."""
