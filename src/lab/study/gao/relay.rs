//! One word's way from source to destination, in BPSK and white noise, with or without a relay.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::code::{ITERATIONS, Protograph, lift};
use crate::dsp::decibels;
use crate::lab::Rng;
use crate::lab::codes::SumProduct;

/// The bits that the source sends for a word.
const LENGTH: usize = 1296;

/// How much better than the direct path the way to the relay is, and the way on from it.
#[derive(Clone, Copy)]
pub(super) struct Advantage {
    pub to_db: f64,
    pub from_db: f64,
}

#[derive(Clone)]
enum Help {
    None,
    /// The relay decodes the word and sends it again. The destination may add what it overheard.
    Forward {
        combines: bool,
    },
    /// The relay sends the syndrome of layer 2, in a code of its own.
    Syndrome {
        carrier: Box<Protograph>,
        /// Layer 2's own checks, and then the code's.
        joint: SumProduct,
        bits: usize,
    },
}

/// A code and a way of relaying it.
#[derive(Clone)]
pub(super) struct Path {
    code: Protograph,
    help: Help,
}

/// The LLRs of `word` after a link at `esn0_db`.
fn heard(code: &Protograph, word: &[u8], esn0_db: f64, rng: &mut Rng) -> Vec<f32> {
    let mean = 4.0 * decibels::power(esn0_db) as f32;
    let llr = |(index, &bit): (usize, &u8)| {
        let noise = (2.0 * mean).sqrt() * rng.sample::<f32, _>(StandardNormal);
        f32::from(code.is_sent(index)) * (mean * (1.0 - 2.0 * f32::from(bit)) + noise)
    };
    word.iter().enumerate().map(llr).collect()
}

impl Path {
    /// No relay, at the rate `numerator / (numerator + 1)`.
    pub fn direct(numerator: usize) -> Self {
        // An even number of copies lets layer 2 have a syndrome of half its size.
        let copies = LENGTH / (3 * numerator + 3) / 2 * 2;
        Self {
            code: Protograph::new(numerator, 3 * numerator * copies),
            help: Help::None,
        }
    }

    pub fn forwarded(&self, combines: bool) -> Self {
        Self {
            code: self.code.clone(),
            help: Help::Forward { combines },
        }
    }

    /// With a syndrome that the relay sends at the rate `numerator / (numerator + 1)`. The paper's
    /// formula for it does not fit its matrices, so layer 2 gets regular (3, 6) checks.
    pub fn with_syndrome(&self, numerator: usize) -> Self {
        let (start, length) = (self.code.layer_2(), self.code.decoder.length());
        let bits = (length - start) / 2;
        let mut checks = lift(&[&[3, 3]], bits);
        checks
            .iter_mut()
            .flatten()
            .for_each(|bit| *bit += start as u32);
        checks.extend_from_slice(&self.code.decoder.checks);
        let help = Help::Syndrome {
            carrier: Box::new(Protograph::new(numerator, bits)),
            joint: SumProduct::new(checks, length, ITERATIONS),
            bits,
        };
        Self {
            code: self.code.clone(),
            help,
        }
    }

    pub fn payload_bits(&self) -> usize {
        self.code.payload_bits()
    }

    /// The airtime of a word: the source's symbols and the relay's.
    pub fn symbols(&self) -> usize {
        self.code.symbols()
            + match &self.help {
                Help::None => 0,
                Help::Forward { .. } => self.code.symbols(),
                Help::Syndrome { carrier, .. } => carrier.symbols(),
            }
    }

    /// What the destination makes of `payload`, when the direct path is at `esn0_db`.
    pub fn carry(
        &mut self,
        payload: &[u8],
        esn0_db: f64,
        relay: Advantage,
        rng: &mut Rng,
    ) -> Vec<u8> {
        let code = &mut self.code;
        let word = code.encode(payload);
        let mut direct = heard(code, &word, esn0_db, rng);
        if let Help::None = self.help {
            return code.decode(&direct).0;
        }
        // A relay that cannot decode stays silent.
        let (at_relay, holds) = code.decode(&heard(code, &word, esn0_db + relay.to_db, rng));
        let word = code.encode(&at_relay);
        match &mut self.help {
            Help::Forward { combines } => {
                if !*combines {
                    direct.fill(0.0);
                }
                if holds {
                    let copy = heard(code, &word, esn0_db + relay.from_db, rng);
                    direct
                        .iter_mut()
                        .zip(copy)
                        .for_each(|(sum, llr)| *sum += llr);
                }
            }
            Help::Syndrome {
                carrier,
                joint,
                bits,
            } if holds => {
                let parity =
                    |check: &Vec<u32>| check.iter().fold(0, |sum, &x| sum ^ word[x as usize]);
                let syndrome: Vec<u8> = joint.checks[..*bits].iter().map(parity).collect();
                let llrs = heard(
                    carrier,
                    &carrier.encode(&syndrome),
                    esn0_db + relay.from_db,
                    rng,
                );
                if let (syndrome, true) = carrier.decode(&llrs) {
                    joint.decode(&direct, &syndrome[..*bits]);
                    return code.payload_in(joint);
                }
            }
            _ => {}
        }
        code.decode(&direct).0
    }
}
