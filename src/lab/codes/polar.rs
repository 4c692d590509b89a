//! The modem's own polar code and decoders, as a [`Code`].

use super::polar_options::{list, noise_settings, polar_code, require_crc};
use super::{Code, Patterns};
use crate::fec::{Budget, NoiseDecoder, NoiseMethod, NoiseSettings, PolarCode, PolarDecoder};
use crate::lab::options::Decoder;
use crate::lab::{LabError, Options};

/// Wang et al.'s list.
const USUAL_LIST: usize = 8;

/// A code and the way to decode it.
pub(super) struct PolarPlan {
    code: PolarCode,
    method: Method,
}

enum Method {
    List(usize),
    Escalating,
    Noise(NoiseMethod, NoiseSettings, Vec<Vec<f32>>),
}

impl Method {
    fn noise(method: NoiseMethod, options: &Options, code: &PolarCode) -> Result<Self, LabError> {
        let settings = noise_settings(options, code)?;
        let patterns = match &options.patterns {
            Some(path) => Patterns::read(path.as_ref(), code)?,
            None if method.is_trained() => {
                Patterns::train(options, None, Patterns::USUAL_COUNT)?.into_values()
            }
            None => Vec::new(),
        };
        NoiseDecoder::new(code, method, &settings, &patterns)
            .map_err(|why| LabError::invalid("decoder", format!("cannot be used: {why}")))?;
        Ok(Self::Noise(method, settings, patterns))
    }
}

impl PolarPlan {
    pub(super) fn new(options: &Options) -> Result<Self, LabError> {
        let code = polar_code(options)?;
        let noise = |method| Method::noise(method, options, &code);
        let method = match options.decoder.unwrap_or(Decoder::Scl) {
            Decoder::Sc => Method::List(1),
            Decoder::Scl => Method::List(list(options, USUAL_LIST)?),
            Decoder::Escalating => require_crc(&code).map(|()| Method::Escalating)?,
            Decoder::Pb => noise(NoiseMethod::Pb)?,
            Decoder::Pp => noise(NoiseMethod::Pp)?,
            Decoder::OnlinePdne => noise(NoiseMethod::OnlinePdne)?,
            Decoder::Pdne => noise(NoiseMethod::Pdne)?,
            Decoder::Sne => noise(NoiseMethod::Sne)?,
        };
        Ok(Self { code, method })
    }

    pub(super) fn name(&self) -> String {
        let list = |paths| match paths {
            1 => "SC".into(),
            _ => format!("list {paths}"),
        };
        let decoder = match &self.method {
            Method::List(paths) => list(*paths),
            Method::Escalating => "escalating".into(),
            Method::Noise(method, settings, _) => format!("{method} over {}", list(settings.list)),
        };
        let (length, payload) = (self.code.length(), self.code.payload_bits());
        let crc = self.code.crc().bits();
        format!("polar ({length}, {payload}+{crc}), {decoder}")
    }

    pub(super) fn build(&self) -> Polar {
        let engine = match &self.method {
            Method::List(paths) => Engine::List(PolarDecoder::new(), *paths),
            Method::Escalating => Engine::Escalating(PolarDecoder::new()),
            Method::Noise(method, settings, patterns) => {
                let decoder = NoiseDecoder::new(&self.code, *method, settings, patterns);
                Engine::Noise(Box::new(decoder.expect("checked when the plan was made")))
            }
        };
        Polar {
            // The escalating decoder does not count its own, and 0 is shown as unknown.
            attempts: u64::from(!matches!(engine, Engine::Escalating(_))),
            code: self.code.clone(),
            engine,
            bytes: vec![0; self.code.payload_bytes()],
        }
    }
}

enum Engine {
    List(PolarDecoder, usize),
    Escalating(PolarDecoder),
    Noise(Box<NoiseDecoder>),
}

pub(super) struct Polar {
    code: PolarCode,
    engine: Engine,
    bytes: Vec<u8>,
    attempts: u64,
}

impl Code for Polar {
    fn payload_bits(&self) -> usize {
        self.code.payload_bits()
    }

    fn length(&self) -> usize {
        self.code.length()
    }

    fn encode(&mut self, payload: &[u8], coded: &mut [u8]) {
        for (byte, bits) in self.bytes.iter_mut().zip(payload.chunks(8)) {
            *byte = bits.iter().fold(0, |byte, bit| byte << 1 | bit) << (8 - bits.len());
        }
        self.code.encode(&self.bytes, coded);
    }

    fn decode(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool {
        let passed = match &mut self.engine {
            Engine::List(decoder, list) => decoder.decode(&self.code, llrs, *list, &mut self.bytes),
            Engine::Escalating(decoder) => {
                let unlimited = &mut Budget::new(u64::MAX);
                decoder.decode_escalating(&self.code, llrs, unlimited, |_| true, &mut self.bytes)
            }
            Engine::Noise(decoder) => {
                // The channel's noise is as good a seed as any, and keeps the result a function of it.
                let seed = u64::from(llrs[0].to_bits()) << 32 | u64::from(llrs[1].to_bits());
                let outcome = decoder.decode(llrs, seed, &mut self.bytes);
                self.attempts = outcome.attempts as u64;
                outcome.passed
            }
        };
        for (bits, &byte) in payload.chunks_mut(8).zip(&self.bytes) {
            let spread = spread(byte);
            match <&mut [u8; 8]>::try_from(&mut *bits) {
                Ok(whole) => *whole = spread,
                Err(_) => bits.copy_from_slice(&spread[..bits.len()]),
            }
        }
        passed
    }

    fn attempts(&self) -> u64 {
        self.attempts
    }
}

/// A byte's bits, highest first. It is timed with the decoder, so it is one multiplication: the
/// product holds eight copies of the byte, each a bit further along.
fn spread(byte: u8) -> [u8; 8] {
    (u64::from(byte).wrapping_mul(0x8040_2010_0804_0201) >> 7 & 0x0101_0101_0101_0101).to_le_bytes()
}
