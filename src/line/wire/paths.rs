//! A line of its own between two stations of a wire.

use super::{Wire, share};
use crate::line::Line;
use crate::line::mains::Timebase;
use crate::line::route::{Geometry, Route};
use crate::settings::SettingsError;

impl Wire {
    /// Gives the two stations of `pair` the response and the attenuation of `line`, both ways.
    /// With `None` they do not hear each other at all. Noise, clocks and delay stay those of the
    /// wire's own line, and a [`change`](Self::change) of that line undoes this.
    pub fn set_path(
        &mut self,
        [a, b]: [usize; 2],
        line: Option<&Line>,
    ) -> Result<(), SettingsError> {
        let (conditions, now_s) = (self.conditions, self.seconds());
        let line = line.map(|line| line.checked_fit(&conditions)).transpose()?;
        for (from, to) in [(a, b), (b, a)] {
            let stride = self.stations[from].clock / self.stations[to].clock;
            let clocks = self.stations.iter().map(|x| (x.clock - 1.0).abs());
            let span = (self.step_samples * (1.0 + 2.0 * clocks.fold(0.0, f64::max))) as usize + 3;
            let station = &mut self.stations[to];
            station.routes.retain(|(other, _)| *other != from);
            let Some(line) = &line else {
                continue;
            };
            let geometry = Geometry {
                station: to,
                time: Timebase::new(conditions.rate_hz * station.clock, station.step.1, now_s),
                stride,
                span,
                shift: line.carrier_offset_hz * (share(to) - share(from)) / conditions.rate_hz,
            };
            let route = Route::new(line, &conditions, geometry);
            let (tail, lead) = route.reach();
            let least = span as i64 + lead + station.sender.lookahead() + 2;
            station.routes.push((from, route));
            self.tail_samples = self.tail_samples.max(tail);
            self.delay_samples = self.delay_samples.max(least as f64);
        }
        Ok(())
    }
}
