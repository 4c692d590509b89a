//! A symbol whose data is known, split into the signal and what the receiver cannot explain.
//! All that is learnt about a line beyond its steady gain and noise is learnt from these.

use num_complex::Complex32;

use super::cells::Cells;
use super::estimates::Estimates;

/// Values are as the FFT gave them: with the scrambling turns, and no correction of timing.
#[derive(Debug, Clone, Default)]
pub(super) struct Residual {
    /// What was sent. Zero where that is not known.
    pub sent: Vec<Complex32>,
    /// What a steady line makes of that. Where it is not known, what was received.
    pub steady: Vec<Complex32>,
    /// What was received beyond `steady`, after all equalising and cancelling.
    pub error: Vec<Complex32>,
    /// One over the variance that each error is expected to have.
    pub precisions: Vec<f32>,
    /// The share of the cells that are known.
    pub known_share: f32,
}

impl Residual {
    pub fn take(&mut self, cells: &Cells, symbol: usize, estimates: &Estimates) {
        let (range, disturbance) = (cells.range(symbol), cells.disturbances[symbol].total);
        let (sent, received) = (&cells.sent[range.clone()], &cells.received[range.clone()]);
        let gains = &estimates.channel.gains;
        self.sent.clear();
        self.sent
            .extend(sent.iter().map(|sent| sent.unwrap_or_default()));
        self.steady.clear();
        self.steady.extend(
            (sent.iter().zip(gains).zip(received))
                .map(|((sent, gain), received)| sent.map_or(*received, |sent| sent * gain)),
        );
        self.error.clear();
        self.error
            .extend(received.iter().zip(&self.steady).map(|(a, b)| a - b));
        self.precisions.clear();
        self.precisions.extend(
            (estimates
                .noise
                .variances
                .iter()
                .zip(&cells.noise_scales[range]))
            .map(|(variance, noise_scale)| (variance * noise_scale + disturbance).recip()),
        );
        self.known_share = sent.iter().flatten().count() as f32 / sent.len() as f32;
        for values in [&mut self.sent, &mut self.steady, &mut self.error] {
            cells.back_to_bins(symbol, values);
        }
    }
}
