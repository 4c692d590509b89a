//! Files, byte streams and IP packets over a link.
