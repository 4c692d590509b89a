//! Choosing a one-way mode ahead of time, from a description of the line.

use crate::line::{Channel, Conditions, Line};
use crate::phy::{
    Advisor, Event, Frame, LoadingOptions, Mechanism, Mode, Payload, Profile, RateError, Receiver,
    ReceiverOptions, Robustness, Transmitter,
};
use crate::settings::SettingsError;

/// One way, a single failed block loses the file, so the mode keeps this much SNR to spare.
const MARGIN_DB: f32 = 2.0;
/// A sounding, then enough payloads for the advisor's outer loop to settle.
const FRAMES: usize = 8;
const FRAME_SYMBOLS: f64 = 560.0;
/// What a receiver learns from earlier frames. A recording's first frame must do without it.
const LEARNT: [Mechanism; 4] = [
    Mechanism::Mains,
    Mechanism::LeakageCancelling,
    Mechanism::Distortion,
    Mechanism::Memory,
];

/// Why no mode could be fitted to a line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FitError {
    /// The rate cannot carry the profile.
    #[error(transparent)]
    Rate(#[from] RateError),
    /// The line cannot be simulated.
    #[error(transparent)]
    Line(#[from] SettingsError),
    /// No frame gets through.
    #[error("no frame crosses that line, so no mode can be fitted to it; give a higher --snr")]
    NoFrame,
}

/// The mode that a link would settle on over a simulation of `line`, with SNR to spare.
pub fn mode_for_line(
    profile: &Profile,
    line: &Line,
    conditions: &Conditions,
    mut receiving: ReceiverOptions,
    loading: LoadingOptions,
) -> Result<Mode, FitError> {
    receiving.without = receiving.without.and(LEARNT);
    let mut transmitter = Transmitter::new(profile, conditions.rate_hz, conditions.level_db)?;
    let mut receiver = Receiver::new(profile, conditions.rate_hz, receiving)?;
    let (mut channel, mut advisor) = (
        Channel::new(line, conditions)?,
        Advisor::new(profile, loading),
    );
    let (mut sent, mut heard) = (vec![0.0; 4096], Vec::new());
    let seconds = FRAME_SYMBOLS * profile.symbol_seconds();
    for _ in 0..FRAMES {
        let plan = advisor
            .advice()
            .map(|advice| advice.mode.plan(profile, usize::MAX, 0, seconds));
        let payload = plan.map(|plan| Payload {
            blocks: vec![Vec::new(); plan.blocks],
            plan,
            repeats: 0,
        });
        let frame = Frame {
            robustness: Robustness::MAX,
            sounding: payload.is_none(),
            payload,
            ..Frame::default()
        };
        let until_s =
            receiver.seconds() + frame.seconds(profile) + seconds / 4.0 + line.delay_ms / 1e3;
        if transmitter.send(frame).is_err() {
            break;
        }
        while receiver.seconds() < until_s {
            let count = transmitter.fill(&mut sent);
            sent[count..].fill(0.0);
            heard.clear();
            channel.process(&sent, &mut heard);
            receiver.push(&heard);
            while let Some(event) = receiver.next_event() {
                if let Event::End(report) = event {
                    advisor.observe(&report);
                }
            }
        }
    }
    advisor.mode_with_margin(MARGIN_DB).ok_or(FitError::NoFrame)
}
