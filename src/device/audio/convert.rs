//! The work of a sound card's callbacks: between the card's interleaved frames and one channel of
//! floats in a ring.

use crate::device::clocked::{Capture, Playback};
use crate::device::recording::format::quantise;

/// Samples converted at a time, on the stack.
const PIECE: usize = 512;

/// The sample formats that are used, in the machine's own byte order unless they name one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coding {
    F32,
    I32,
    /// The low 24 bits of 32; some cards leave the top byte zero for negative values.
    I24,
    /// Three bytes a sample, which is all that many USB cards have above 16 bits.
    Packed24Le,
    Packed24Be,
    I16,
}

impl Coding {
    pub(super) const BEST_FIRST: [Self; 6] = [
        Self::F32,
        Self::I32,
        Self::I24,
        Self::Packed24Le,
        Self::Packed24Be,
        Self::I16,
    ];

    fn bytes(self) -> usize {
        match self {
            Self::F32 | Self::I32 | Self::I24 => 4,
            Self::Packed24Le | Self::Packed24Be => 3,
            Self::I16 => 2,
        }
    }

    /// Its name for `--format`.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::F32 => "f32",
            Self::I32 => "s32",
            Self::I24 | Self::Packed24Le | Self::Packed24Be => "s24",
            Self::I16 => "s16",
        }
    }

    fn read(self, bytes: &[u8]) -> f32 {
        let word = || [bytes[0], bytes[1], bytes[2], bytes[3]];
        let widened = match self {
            Self::F32 => return f32::from_ne_bytes(word()),
            Self::I32 => i32::from_ne_bytes(word()),
            Self::I24 => i32::from_ne_bytes(word()) << 8,
            Self::Packed24Le => i32::from_le_bytes([0, bytes[0], bytes[1], bytes[2]]),
            Self::Packed24Be => i32::from_be_bytes([bytes[0], bytes[1], bytes[2], 0]),
            Self::I16 => i32::from(i16::from_ne_bytes([bytes[0], bytes[1]])) << 16,
        };
        widened as f32 / -(i32::MIN as f32)
    }

    fn write(self, sample: f32, bytes: &mut [u8]) {
        match self {
            Self::F32 => bytes[..4].copy_from_slice(&sample.clamp(-1.0, 1.0).to_ne_bytes()),
            Self::I32 => bytes[..4].copy_from_slice(&quantise(sample, 32).to_ne_bytes()),
            Self::I24 => bytes[..4].copy_from_slice(&quantise(sample, 24).to_ne_bytes()),
            Self::Packed24Le => {
                bytes[..3].copy_from_slice(&quantise(sample, 24).to_le_bytes()[..3])
            }
            Self::Packed24Be => {
                bytes[..3].copy_from_slice(&quantise(sample, 24).to_be_bytes()[1..])
            }
            Self::I16 => bytes[..2].copy_from_slice(&(quantise(sample, 16) as i16).to_ne_bytes()),
        }
    }
}

/// Where the modem's channel lies in the card's frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Frames {
    pub(super) coding: Coding,
    pub(super) channels: u16,
    /// Counted from 0.
    pub(super) channel: usize,
}

impl Frames {
    /// Bytes in a frame.
    pub(super) fn bytes(self) -> usize {
        self.coding.bytes() * usize::from(self.channels)
    }

    /// Bytes in a frame, and before our channel in it.
    fn strides(self) -> (usize, usize) {
        (self.bytes(), self.coding.bytes() * self.channel)
    }

    pub(super) fn capture(self, bytes: &[u8], capture: &mut Capture) {
        let (frame_bytes, offset) = self.strides();
        let frames = bytes.chunks_exact(frame_bytes);
        capture.push(frames.map(|frame| self.coding.read(&frame[offset..])));
    }

    /// Plays what is waiting, then silence, and says how many samples were waiting. The other
    /// channels are always silent.
    pub(super) fn play(self, bytes: &mut [u8], playback: &mut Playback) -> usize {
        let (frame_bytes, offset) = self.strides();
        let mut samples = [0.0; PIECE];
        let mut played = 0;
        bytes.fill(0);
        let silent = playback.begin_period(bytes.len() / frame_bytes);
        for piece in bytes[silent * frame_bytes..].chunks_mut(PIECE * frame_bytes) {
            let wanted = piece.len() / frame_bytes;
            let count = playback.pull(&mut samples[..wanted]);
            for (frame, &sample) in piece.chunks_exact_mut(frame_bytes).zip(&samples[..count]) {
                self.coding.write(sample, &mut frame[offset..]);
            }
            played += count;
            if count < wanted {
                break;
            }
        }
        played
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::device::clocked::Rings;

    fn stereo_right(coding: Coding) -> Frames {
        Frames {
            coding,
            channels: 2,
            channel: 1,
        }
    }

    #[test]
    fn callbacks_allocate_nothing_even_when_they_overrun_and_underrun() {
        for coding in Coding::BEST_FIRST {
            let status = Arc::default();
            let (mut rings, mut capture, mut playback) = Rings::new(1000.0, &status);
            let frames = stereo_right(coding);
            let mut bytes = vec![0; 1500 * frames.strides().0];
            rings.write(&[-0.5; 700], true);

            let allocations = crate::allocations::during(|| {
                frames.play(&mut bytes, &mut playback);
                frames.capture(&bytes, &mut capture);
                frames.capture(&bytes, &mut capture);
            });
            assert_eq!(allocations, 0);

            assert_eq!((status.underruns.get(), status.overruns.get()), (1, 1));
            let mut heard = [1.0; 1500];
            rings.read(&mut heard);
            assert_eq!(heard.split_at(700), (&[-0.5; 700][..], &[0.0; 800][..]));
        }
    }

    #[test]
    fn a_scheduled_burst_starts_at_its_index_whatever_the_periods() {
        let (mut rings, _, mut playback) = Rings::new(1000.0, &Arc::default());
        let (frames, mut played) = (stereo_right(Coding::I16), Vec::new());
        let mut play = |count: usize| {
            let mut bytes = vec![0; count * frames.bytes()];
            frames.play(&mut bytes, &mut playback);
            played.extend(bytes.chunks(4).map(|frame| frame != [0; 4]));
        };
        assert_eq!(rings.schedule(), None);
        let mut expected = Vec::new();
        for late_periods in 0..3 {
            play(100);
            let index = rings.schedule().unwrap() as usize;
            (0..late_periods).for_each(|_| play(100));
            rings.write(&[0.5; 150], false);
            assert_eq!(rings.schedule(), None);
            (0..6).for_each(|_| play(73));
            expected.extend(index..index + 150);
        }
        assert!((0..played.len()).filter(|&n| played[n]).eq(expected));
    }

    #[test]
    fn only_the_chosen_channel_sounds() {
        let (mut rings, _, mut playback) = Rings::new(1000.0, &Arc::default());
        let mut bytes = [0xff; 8];
        rings.write(&[0.5], false);
        stereo_right(Coding::I16).play(&mut bytes, &mut playback);
        assert_eq!(
            bytes[..],
            [0, 16_384i16, 0, 0].map(i16::to_ne_bytes).concat()
        );
    }

    #[test]
    fn a_24_bit_sample_needs_no_sign_extension() {
        assert_eq!(Coding::I24.read(&0x00c0_0000u32.to_ne_bytes()), -0.5);
    }
}
