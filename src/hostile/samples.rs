//! What a line can bring to the receiver: forged frames, and samples of any value.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::input::Input;
use crate::measure::survey::Surveyor;
use crate::modulation::Constellation;
use crate::phy::{
    Advisor, Event, Format, Frame, LoadingOptions, Mode, Outline, Payload, Profile, Receiver,
    ReceiverOptions, Robustness, Transmitter,
};
use crate::transfer::Decoder;

const LEVELS: [f32; 10] = [
    1.0,
    0.1,
    1e-4,
    1e-20,
    1e-42,
    -1.0,
    1e4,
    1e19,
    f32::MAX,
    f32::INFINITY,
];
/// How soon after any input the receiver must hear frames again.
const RECOVERY_SECONDS: f64 = 10.0;

/// The first `limit` samples of a frame; none if the transmitter refuses it.
pub(super) fn transmit(profile: &Profile, frame: Frame, limit: usize) -> Vec<f32> {
    let mut transmitter = Transmitter::new(profile, profile.default_rate_hz(), -15.0).unwrap();
    let mut samples = vec![0.0; limit];
    let count = transmitter
        .send(frame)
        .map_or(0, |()| transmitter.fill(&mut samples));
    samples.truncate(count);
    samples
}

/// `mode` as advice in version 2, with any extras that the input gives, if that is a mode.
fn later_mode(mode: &Mode, profile: &Profile, input: &mut Input) -> Option<Mode> {
    let mut advice = vec![2, 0];
    (mode.format() == Format::V1 && input.below(2) == 1).then(|| mode.write(&mut advice))?;
    advice.extend([input.byte() & 0xC3, input.byte()]);
    // Slots: an anchor, a beat of about 10 ms, two runs, a second tone map and a code rate.
    advice.extend([0, input.byte(), 0, 0x28, input.byte(), 0, 19, 0x20 | 11]);
    Mode::uniform(profile, *input.pick(&Constellation::ALL), mode.code_rate())
        .tone_map()
        .write(&mut advice);
    advice.push(120);
    Mode::read(&mut &advice[..], profile)
}

/// A sound frame, which opens a one-way file.
fn example(profile: &Profile, input: &mut Input) -> Frame {
    let mode = Mode::uniform(
        profile,
        *input.pick(&Constellation::ALL),
        "3/4".parse().unwrap(),
    );
    let mode = later_mode(&mode, profile, input).unwrap_or(mode);
    let plan = mode.plan(profile, 1 << input.below(13), 0, 0.1);
    Frame {
        robustness: Robustness::new(input.byte() % 4 / 3),
        control: b"\xFFPL1\0\0\0\0\0\0\0\0\0\x01".to_vec(),
        sounding: input.below(4) == 3,
        payload: Some(Payload {
            blocks: vec![vec![0x5A]; plan.blocks],
            plan,
            repeats: 0,
        }),
        ..Frame::default()
    }
}

/// Every user of samples, fed alike.
struct Listeners {
    receiver: Receiver,
    advisor: Advisor,
    decoder: Decoder<std::io::Sink>,
}

impl Listeners {
    fn new(profile: &Profile) -> Self {
        let (rate_hz, options) = (profile.default_rate_hz(), ReceiverOptions::default);
        let mut advisor = Advisor::new(profile, LoadingOptions::default());
        advisor.set_format(Format::NEWEST);
        Self {
            receiver: Receiver::new(profile, rate_hz, options()).unwrap(),
            advisor,
            decoder: Decoder::new(std::io::sink(), profile, rate_hz, options()).unwrap(),
        }
    }

    /// Returns the control sections that were heard.
    fn push(&mut self, samples: &[f32]) -> Vec<Vec<u8>> {
        self.receiver.push(samples);
        let mut heard = Vec::new();
        while let Some(event) = self.receiver.next_event() {
            match event {
                Event::Head(head) => heard.push(head.control),
                Event::End(report) => self.advisor.observe(&report),
                _ => {}
            }
        }
        self.advisor.advice();
        self.receiver.monitor();
        heard
    }
}

/// Two frames whose control sections pass their CRC but say anything at all.
pub fn frame(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let profile = input.pick(&Profile::built_in()).clone();
    let mut listeners = None;
    for _ in 0..2 {
        let sound = example(&profile, input);
        let mut section = sound.outline().to_bytes();
        input.damage(&mut section);
        let Some(outline) = Outline::from_bytes(&section, sound.outline().format(), &profile)
        else {
            continue;
        };
        assert_eq!(
            Outline::from_bytes(&outline.to_bytes(), outline.format(), &profile).as_ref(),
            Some(&outline)
        );
        let payload = |plan: crate::phy::Plan| Payload {
            blocks: vec![Vec::new(); plan.blocks],
            repeats: outline.repeats.into(),
            plan,
        };
        let forged = Frame {
            control: outline.control,
            sounding: outline.sounding,
            payload: outline.plan.map(payload),
            ..sound
        };
        let mut samples = transmit(&profile, forged, 40_000);
        samples.extend([0.0; 4000]);
        let listeners = listeners.get_or_insert_with(|| Listeners::new(&profile));
        listeners.push(&samples);
        drop(listeners.decoder.push(&samples));
    }
    drop(listeners.map(|listeners| listeners.decoder.finish()));
}

/// Frames, noise, tones and steps at any level, cut and overlaid. Afterwards a clean frame must
/// get through.
pub fn receiver(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let profile = Profile::default();
    let samples = &wild_samples(&profile, input);
    let mut listeners = Listeners::new(&profile);
    for chunk in samples.chunks(500 + input.below(20_000)) {
        listeners.push(chunk);
    }
    let mut surveyor = Surveyor::new(profile.default_rate_hz());
    surveyor.push(samples);
    surveyor.finish();

    let control = b"still there?".to_vec();
    let mut clean = transmit(
        &profile,
        Frame {
            control: control.clone(),
            ..Frame::default()
        },
        20_000,
    );
    clean.extend([0.0; 10_000]);
    let tries = (RECOVERY_SECONDS * profile.default_rate_hz()) as usize / clean.len();
    assert!(
        (0..tries).any(|_| listeners.push(&clean).contains(&control)),
        "the receiver stays deaf"
    );
}

fn wild_samples(profile: &Profile, input: &mut Input) -> Vec<f32> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(input.byte().into());
    let mut samples = Vec::new();
    for _ in 0..8 {
        let (length, level) = (1_usize << input.below(16), *input.pick(&LEVELS));
        let piece: Vec<f32> = match input.below(8) {
            0..=2 => transmit(profile, example(profile, input), 40_000),
            3 => (0..length).map(|_| rng.random_range(-1.0..1.0)).collect(),
            4 => (0..length).map(|_| f32::from_bits(rng.random())).collect(),
            5 => vec![*input.pick(&[0.0, 1.0, f32::NAN]); length],
            _ => {
                let step = f32::from(input.byte()) / 81.0;
                (0..length).map(|n| (step * n as f32).cos()).collect()
            }
        };
        // Start a little before the end of what is there, and add to it or replace it.
        let start = samples
            .len()
            .saturating_sub(input.below(2) * input.below(20_000));
        let kept = if input.below(4) == 3 {
            start
        } else {
            samples.len()
        };
        samples.truncate(kept);
        samples.resize(kept.max(start + piece.len()), 0.0);
        for (sample, value) in samples[start..].iter_mut().zip(piece) {
            *sample += level * value;
        }
        if input.is_empty() {
            break;
        }
    }
    samples
}
