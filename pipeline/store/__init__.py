"""What a run keeps on disk, written so that a kill at any moment damages nothing."""
