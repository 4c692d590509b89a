//! Constellations, soft demapping and selected-subcarrier schemes.
