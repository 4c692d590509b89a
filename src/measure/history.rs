//! A test's intervals for a plot, in constant memory: as it grows, neighbours are merged.

use super::Interval;
use super::summary::goodput_bps;

/// More points than a plot is wide.
const MOST_POINTS: usize = 512;

/// The course of a test, however long.
#[derive(Clone, Debug, Default)]
pub struct History {
    points: Vec<Interval>,
    /// Each point holds two to the power of this many intervals, but for the last.
    halvings: u32,
    added: u64,
}

impl History {
    /// Takes the next interval.
    pub fn add(&mut self, interval: Interval) {
        let starts_point = self.added.is_multiple_of(1 << self.halvings);
        self.added += 1;
        if starts_point && self.points.len() == MOST_POINTS {
            let pairs = self.points.as_chunks().0.iter();
            self.points = pairs.map(|[first, second]| merged(first, second)).collect();
            self.halvings += 1;
        }
        match self.points.last_mut() {
            Some(last) if !starts_point => *last = merged(last, &interval),
            _ => self.points.push(interval),
        }
    }

    /// The intervals, or runs of them, in order.
    pub fn points(&self) -> &[Interval] {
        &self.points
    }
}

fn merged(first: &Interval, second: &Interval) -> Interval {
    let seconds = second.end_s - first.start_s;
    let weight = (second.end_s - second.start_s) / seconds;
    let mean = |of: fn(&Interval) -> Option<f64>| match (of(first), of(second)) {
        (Some(first), Some(second)) => Some(first + weight * (second - first)),
        (first, second) => first.or(second),
    };
    let bytes = first.bytes + second.bytes;
    Interval {
        start_s: first.start_s,
        end_s: second.end_s,
        bytes,
        goodput_bps: goodput_bps(bytes as f64, seconds),
        phy_rate_bps: mean(|interval| interval.phy_rate_bps),
        snr_db: mean(|interval| interval.snr_db),
        capacity_bps: mean(|interval| interval.capacity_bps),
        clock_offset_ppm: mean(|interval| interval.clock_offset_ppm),
        round_trip_ms: mean(|interval| interval.round_trip_ms),
        blocks: first.blocks + second.blocks,
        block_errors: first.block_errors + second.block_errors,
        overruns: first.overruns + second.overruns,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_fits_in_a_few_hundred_points_and_loses_no_byte() {
        let mut history = History::default();
        for second in 0..86_400u32 {
            history.add(Interval {
                start_s: second.into(),
                end_s: (second + 1).into(),
                bytes: if second < 43_008 { 1000 } else { 0 },
                ..Interval::default()
            });
            assert!(history.points().len() <= MOST_POINTS);
        }
        let points = history.points();
        assert_eq!(
            points.iter().map(|point| point.bytes).sum::<u64>(),
            43_008_000
        );
        assert!(
            points
                .windows(2)
                .all(|pair| pair[0].end_s == pair[1].start_s)
        );
        assert_eq!(points[0].goodput_bps, 8000.0);
    }
}
