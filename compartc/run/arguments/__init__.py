"""What a caller gives, read and checked."""
