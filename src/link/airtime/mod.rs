//! The cap on time spent sending. Credit builds up at the allowed share of real time. A burst is
//! paid for before it starts; only short frames, which the peer is waiting for, may run up a debt.
//! With `--airtime auto`, a modem also listens for other systems and yields to them.

mod listen_before_talk;
mod sensor;
#[cfg(test)]
mod tests;

use super::LinkConfig;
use crate::phy::Profile;
use listen_before_talk::ListenBeforeTalk;

/// Credit builds up for this long, which bounds the pause between bursts.
const SAVING_S: f64 = 4.0;
/// So that an idle spell does not buy a long run of bursts.
const MAX_CREDIT_S: f64 = 1.0;
/// How many seconds' worth of credit short frames may borrow.
const BORROWING_S: f64 = 1.0;

pub(super) struct Airtime {
    share: f64,
    credit_s: f64,
    lbt: Option<ListenBeforeTalk>,
}

impl Airtime {
    pub fn new(share: f64) -> Self {
        Self {
            share,
            credit_s: 0.0,
            lbt: None,
        }
    }

    /// Prepares to sense other systems, if `config` yields to them.
    pub fn listen(&mut self, config: &LinkConfig, profile: &Profile, rate_hz: f64) {
        self.lbt = config
            .yields
            .then(|| ListenBeforeTalk::new(config, profile.band_hz(), rate_hz));
    }

    /// Takes the input. `is_in_frame` is whether the receiver is within one of polarline's frames.
    pub fn hear_samples(&mut self, samples: &[f32], is_in_frame: bool) {
        if let Some(lbt) = &mut self.lbt {
            lbt.hear_samples(samples, is_in_frame);
        }
    }

    /// Takes the times of any frame whose head was heard, our own echo included.
    pub fn hear_frame(&mut self, start_s: f64, end_s: f64) {
        if let Some(lbt) = &mut self.lbt {
            lbt.hear_frame(start_s, end_s);
        }
    }

    pub fn advance(&mut self, seconds: f64) {
        self.credit_s = self
            .max_credit_s()
            .min(self.credit_s + self.share * seconds);
    }

    pub fn spend(&mut self, seconds: f64) {
        self.credit_s -= seconds;
        if let Some(lbt) = &mut self.lbt {
            lbt.start_sending(seconds);
        }
    }

    /// The longest burst that can be saved up for; credit also builds up while it lasts.
    pub fn max_burst_s(&self) -> f64 {
        let saved_s = self.max_credit_s() / (1.0 - self.share);
        self.lbt
            .as_ref()
            .map_or(saved_s, |x| saved_s.min(x.max_burst_s()))
    }

    pub fn allows_burst(&self, seconds: f64) -> bool {
        let cost_s = self.max_credit_s().min(seconds * (1.0 - self.share));
        (self.share >= 1.0 || self.credit_s >= cost_s)
            && self.lbt.as_ref().is_none_or(ListenBeforeTalk::allows_burst)
    }

    /// An answer never waits for another system, as the peer would only ask again.
    pub fn allows_short_frame(&self, is_answer: bool) -> bool {
        (self.share >= 1.0 || self.credit_s >= -self.share * BORROWING_S)
            && (is_answer
                || self
                    .lbt
                    .as_ref()
                    .is_none_or(ListenBeforeTalk::allows_short_frame))
    }

    fn max_credit_s(&self) -> f64 {
        MAX_CREDIT_S.min(self.share * SAVING_S)
    }
}
