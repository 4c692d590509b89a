//! Sources and sinks of samples, behind one trait.
