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
        for [hz, _] in line
            .response
            .points
            .iter_mut()
            .chain(&mut line.background.points)
        {
            *hz = moved(*hz);
        }
        for echo in &mut line.echo {
            echo.delay_us *= time_scale;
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
