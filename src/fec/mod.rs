//! Checks, interleaving and polar codes.
