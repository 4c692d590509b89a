//! What is known of a device that was found.

/// A sound card or an SDR that was found.
#[derive(Clone, Debug, Default, serde::Serialize)]
#[non_exhaustive]
pub struct Attached {
    /// What to give `--device`.
    pub device: String,
    /// What the system calls it.
    pub description: String,
    /// The most channels that it offers to record.
    pub input_channels: usize,
    /// The most channels that it offers to play.
    pub output_channels: usize,
    /// The highest sample rate that it runs at, not counting any reached by resampling.
    pub max_rate_hz: Option<f64>,
    /// The rates that a sound card's input truly runs at.
    pub input_rates_hz: Vec<f64>,
    /// The rates that a sound card's output truly runs at.
    pub output_rates_hz: Vec<f64>,
    /// What resamples it at other rates, if anything does.
    pub resampling: Option<String>,
    /// The same sound card's other names.
    pub other_names: Vec<String>,
    /// The names of the profiles whose band it offers to carry.
    pub profiles: Vec<String>,
    /// Why it could not be asked, if it could not.
    pub problem: Option<String>,
}
