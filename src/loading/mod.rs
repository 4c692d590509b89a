//! Bit-loading: SNR per carrier in, tone map out.
