//! Stretches a line that was written for one band to another, so that a preset's tones stay in
//! the band and its echoes keep their size beside a symbol.

use super::{Conditions, Line};

impl Line {
    /// This line with its frequencies and echo times moved to the band in use.
    pub(super) fn fitted(&self, conditions: &Conditions) -> Self {
        let mut line = self.clone();
        let Some([low, high]) = line.written_for_hz.take() else {
            return line;
        };
        let (new_low, new_high) = conditions.band_hz;
        let width_scale = (new_high - new_low) / (high - low);
        let time_scale = high / new_high;
        let moved = |hz: f64| match hz {
            _ if hz < low => hz * new_low / low,
            _ if hz > high => hz * new_high / high,
            _ => new_low + (hz - low) * width_scale,
        };
        let responses = line.switched.iter_mut().map(|load| &mut load.response);
        let tables = (responses.chain([&mut line.response]))
            .flat_map(|response| [&mut response.points, &mut response.phase])
            .chain([&mut line.background.points])
            .chain(line.cyclic.iter_mut().map(|cyclic| &mut cyclic.points))
            .chain(line.click.iter_mut().map(|click| &mut click.points));
        for [hz, _] in tables.flatten() {
            *hz = moved(*hz);
        }
        let loaded = line.switched.iter_mut().flat_map(|load| &mut load.echo);
        for echo in line.echo.iter_mut().chain(loaded) {
            echo.delay_us *= time_scale;
        }
        for resonance in &mut line.resonance {
            // The notch keeps its share of the band.
            resonance.q *= moved(resonance.hz) / (resonance.hz * width_scale);
            resonance.hz = moved(resonance.hz);
        }
        if let Some(coupler) = &mut line.coupler {
            coupler.hz = moved(coupler.hz);
        }
        for neighbour in &mut line.neighbour {
            neighbour.hz = neighbour.hz.map(|band| band.map(moved));
        }
        for sweep in &mut line.sweep {
            sweep.hz = moved(sweep.hz);
            let offsets = [&mut sweep.swing_hz, &mut sweep.drift_hz];
            for hz in offsets.into_iter().chain(&mut sweep.course_hz) {
                *hz *= width_scale;
            }
        }
        for ringing in &mut line.ringing {
            ringing.decay_us *= time_scale;
            ringing.hz = ringing.hz.map(|range| range.map(moved));
        }
        for tone in &mut line.tone {
            tone.spacing_hz = Some(tone.spacing_hz.unwrap_or(tone.hz) * width_scale);
            tone.hz = moved(tone.hz);
        }
        line
    }
}
