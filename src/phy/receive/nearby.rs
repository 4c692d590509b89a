//! Pilot-symbol-assisted equalisation, for a head in which the line's response changes.
//!
//! A head is read before its sender is known, so nothing that was learnt of a switching load can
//! be undone in it. But its pilots are dense. Here the gain of each cell is the mean of the pilots
//! near it in time and in frequency, under a triangular window, and the noise of each symbol is the
//! scatter of those pilots about their own gains.

use num_complex::Complex32;

use super::cells::Cells;
use super::estimates::Estimates;

/// The window's half-widths. With a pilot in every seventh cell, it holds the weight of about five.
const REACH_SYMBOLS: usize = 3;
const REACH_CARRIERS: usize = 6;
/// A pilot counts for this share of its own gain, and so strays from that by less than the noise.
const OWN_SHARE: f32 = 0.4;

/// The entries within `reach` of `centre`, each with its weight.
fn window(centre: usize, reach: usize, count: usize) -> impl Iterator<Item = (usize, f32)> + Clone {
    let entries = (centre + 1).saturating_sub(reach)..(centre + reach).min(count);
    entries.map(move |entry| (entry, (reach - entry.abs_diff(centre)) as f32))
}

/// Changes `cells` to what the gains and the noise in `estimates` would have made of them.
pub(super) fn equalise(cells: &mut Cells, estimates: &Estimates) {
    let (width, symbols) = (cells.grid.width, cells.symbols());
    let mut sums = vec![(Complex32::ZERO, f32::MIN_POSITIVE); width * symbols];
    for symbol in 0..symbols {
        for (carrier, received, sent, _) in cells.known(symbol) {
            for (n, in_time) in window(symbol, REACH_SYMBOLS, symbols) {
                for (k, in_frequency) in window(carrier, REACH_CARRIERS, width) {
                    let (sum, weight) = (&mut sums[n * width + k], in_time * in_frequency);
                    *sum = (sum.0 + received * sent.conj() * weight, sum.1 + weight);
                }
            }
        }
    }
    let gain = |cell: usize| sums[cell].0 / sums[cell].1;
    let scatter = |symbol: usize| {
        let errors = (cells.known(symbol))
            .map(|(k, received, sent, _)| (received - gain(symbol * width + k) * sent).norm_sqr());
        errors.fold((0.0, 0.0), |(sum, count), error| (sum + error, count + 1.0))
    };
    let scatters: Vec<(f32, f32)> = (0..symbols).map(scatter).collect();
    for symbol in 0..symbols {
        let (sum, count) = window(symbol, REACH_SYMBOLS, symbols).fold(
            (1e-24, 1e-6),
            |(sum, count), (n, weight)| {
                (sum + weight * scatters[n].0, count + weight * scatters[n].1)
            },
        );
        let noise = sum / count / (1.0 - OWN_SHARE).powi(2);
        let believed = estimates
            .channel
            .gains
            .iter()
            .zip(&estimates.noise.variances);
        for (cell, (believed, variance)) in cells.range(symbol).zip(believed) {
            let factor = believed * gain(cell).conj() / (gain(cell).norm_sqr() + 1e-24);
            cells.received[cell] *= factor;
            cells.noise_scales[cell] = (noise * factor.norm_sqr() / variance).max(1e-6);
        }
        cells.disturbances[symbol].total = 0.0;
    }
}
