//! The cap on time spent sending. Credit builds up at the allowed share of real time. A burst is
//! paid for before it starts; only short frames, which the peer is waiting for, may run up a debt.

/// Credit builds up for this long, which bounds the pause between bursts.
const SAVING_S: f64 = 4.0;
/// So that an idle spell does not buy a long run of bursts.
const MAX_CREDIT_S: f64 = 1.0;
/// How many seconds' worth of credit short frames may borrow.
const BORROWING_S: f64 = 1.0;

pub(super) struct Airtime {
    share: f64,
    credit_s: f64,
}

impl Airtime {
    pub fn new(share: f64) -> Self {
        Self {
            share,
            credit_s: 0.0,
        }
    }

    pub fn advance(&mut self, seconds: f64) {
        self.credit_s = self
            .max_credit_s()
            .min(self.credit_s + self.share * seconds);
    }

    pub fn spend(&mut self, seconds: f64) {
        self.credit_s -= seconds;
    }

    /// The longest burst that can be saved up for; credit also builds up while it lasts.
    pub fn max_burst_s(&self) -> f64 {
        self.max_credit_s() / (1.0 - self.share)
    }

    pub fn allows_burst(&self, seconds: f64) -> bool {
        self.share >= 1.0 || self.credit_s >= self.max_credit_s().min(seconds * (1.0 - self.share))
    }

    pub fn allows_short_frame(&self) -> bool {
        self.share >= 1.0 || self.credit_s >= -self.share * BORROWING_S
    }

    fn max_credit_s(&self) -> f64 {
        MAX_CREDIT_S.min(self.share * SAVING_S)
    }
}
