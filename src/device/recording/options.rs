//! What the user says of a recording.

use super::SampleFormat;
use crate::phy::Profile;

/// What a recording may not say of itself. The default suits any real WAV, FLAC or SigMF file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RecordingOptions {
    /// The signal to look for among the channels. A complex recording must hold its band.
    pub profile: Option<Profile>,
    /// The channel to read, counted from 1; by default, the one that holds the signal.
    pub channel: Option<usize>,
    /// The format of raw samples; by default the file name's ending, as in `.cs16`.
    pub format: Option<SampleFormat>,
    /// The rate of raw samples.
    pub rate_hz: Option<f64>,
    /// The frequency on the line of a complex recording's 0 Hz. Given with two real channels, it
    /// makes them I and Q.
    pub centre_hz: Option<f64>,
    /// Whether a complex recording gives all that it holds, and not only the profile's band.
    pub whole_span: bool,
}
