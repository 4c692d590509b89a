//! What happens at one station's input: late echoes, steps and cuts, noise, automatic gain, clipping
//! and lost samples.

use super::FAR_END;
use super::input::{AutomaticGain, Slipping};
use super::mains::Timebase;
use super::reverberation::{Reverberator, Tail};
use super::schedule::{Dropouts, Gains};
use super::{Conditions, Line, Noise, amplitude};

pub(super) struct Listener {
    room: Option<Reverberator>,
    gains: Gains,
    noise: Noise,
    agc: Option<AutomaticGain>,
    clip: f32,
    /// Only the far end has them, or both ends would slip together and neither would notice.
    dropouts: Option<Dropouts>,
    slips: Vec<Slipping>,
    /// The number of the next sample, lost ones included.
    position: u64,
    /// Samples still to be lost, or zeros to be inserted if negative.
    to_lose: i64,
}

impl Listener {
    /// The input of `station`, from its sample `position` on.
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        station: usize,
        position: u64,
        time: Timebase,
    ) -> Self {
        let slips = line.slip.iter().enumerate().filter(|_| station == FAR_END);
        Self {
            room: (line.reverberation).map(|room| Reverberator::new(&Tail::new(room, conditions))),
            agc: line.agc.map(|agc| AutomaticGain::new(agc, conditions)),
            slips: slips
                .map(|(index, &slip)| Slipping::new(slip, index, conditions, position))
                .collect(),
            gains: Gains::of_signal(line, conditions.rate_hz),
            noise: Noise::at_station(line, conditions, station, position, time),
            clip: amplitude(line.clip_db) as f32,
            dropouts: (station == FAR_END).then(|| Dropouts::new(line, conditions.rate_hz)),
            position,
            to_lose: 0,
        }
    }

    /// Loses the next `samples`, or inserts zeros for a negative number.
    pub fn lose(&mut self, samples: i64) {
        self.to_lose += samples;
    }

    /// Appends to `out` what the station gets, given the `others`' signals and its `own` echo.
    pub fn hear(&mut self, others: &mut [f32], own: &[f32], out: &mut Vec<f32>) {
        if let Some(room) = &mut self.room {
            room.apply(others);
        }
        self.gains.apply(self.position, others);
        self.noise.add_to(others);
        others
            .iter_mut()
            .zip(own)
            .for_each(|(sum, own)| *sum += own);
        if let Some(agc) = &mut self.agc {
            agc.apply(others);
        }
        others
            .iter_mut()
            .for_each(|sum| *sum = sum.max(-self.clip).min(self.clip));

        let dropouts = self.dropouts.as_ref();
        let (at, lost) = dropouts
            .and_then(|all| all.within(self.position, others.len()))
            .unwrap_or_default();
        self.position += others.len() as u64;
        self.to_lose += lost;
        let (before, after) = others.split_at(at);
        let skipped = self.to_lose.clamp(0, after.len() as i64) as usize;
        let fresh = out.len();
        out.extend_from_slice(before);
        out.resize(out.len() + (-self.to_lose).max(0) as usize, 0.0);
        out.extend_from_slice(&after[skipped..]);
        self.to_lose = (self.to_lose - skipped as i64).max(0);
        for slip in &mut self.slips {
            slip.apply(out, fresh);
        }
    }
}
