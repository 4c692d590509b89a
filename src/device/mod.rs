//! Sound cards, SDRs, recordings and raw streams, behind one trait.

mod baseband;
mod output_file;
mod recording;

pub use output_file::OutputFile;
pub use recording::{
    RecordingError, RecordingFormat, RecordingOptions, RecordingReader, RecordingWriter,
    SampleFormat, UnknownFormat,
};
