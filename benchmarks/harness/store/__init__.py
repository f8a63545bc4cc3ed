"""Results in asv's format, written so that a run cut short loses nothing stored before."""
