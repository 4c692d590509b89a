//! A SigMF archive compressed with gzip, `NAME.sigmf.gz`. Its metadata may follow its samples, and
//! gzip cannot seek, so it is unpacked twice and never stored.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use super::sigmf::{self, Members};
use super::source::Source;
use super::{Fault, RecordingOptions, unusable};

/// Tar's headers are held in memory, and a few bytes of gzip can claim gigabytes of them.
const MAX_HEADER_BYTES: u64 = 1 << 20;

pub(super) fn is_named(path: &Path) -> bool {
    let name = path.to_string_lossy().to_ascii_lowercase();
    name.ends_with(".sigmf.gz")
}

pub(super) fn is_recording(path: &Path) -> bool {
    let mut start = [0; 2];
    let mut read = || File::open(path).and_then(|mut file| file.read_exact(&mut start));
    is_named(path) && path.is_file() && read().is_ok() && start == [0x1f, 0x8b]
}

/// A reader that fails once it has given all that it is allowed to.
struct Rationed<'a, R>(R, &'a Cell<u64>);

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(bytes)?;
        let left = self.1.get().checked_sub(count as u64);
        let left = left.ok_or(io::Error::other("a header is over the limit of 1 MiB"))?;
        self.1.set(left);
        Ok(count)
    }
}

/// Opens the first recording in the archive.
pub(super) fn open(path: &Path, options: &RecordingOptions) -> Result<Source, Fault> {
    let unpack = || File::open(path).map(|file| MultiGzDecoder::new(BufReader::new(file)));
    let members = match survey(unpack()?) {
        Err(Fault::Io(error)) => {
            let why = crate::settings::printable(&error.to_string());
            return unusable(format!("it is damaged or cut short ({why}); copy it again"));
        }
        other => other?,
    };
    let (meta, start, size) = members.found()?;
    let mut samples = unpack()?;
    io::copy(&mut samples.by_ref().take(start), &mut io::sink())?;
    sigmf::source_of((meta, Box::new(samples), size), options)
}

/// Reads the whole archive, and so checks its CRC too.
fn survey(mut unpacked: impl Read) -> Result<Members, Fault> {
    let (mut members, ration) = (Members::default(), Cell::new(MAX_HEADER_BYTES));
    for entry in tar::Archive::new(Rationed(&mut unpacked, &ration)).entries()? {
        let mut entry = entry?;
        if entry.header().entry_type().is_gnu_sparse() {
            return unusable("it holds a sparse file; unpack it with tar");
        }
        ration.set(u64::MAX);
        members.note(&mut entry)?;
        io::copy(&mut entry, &mut io::sink())?;
        ration.set(MAX_HEADER_BYTES);
    }
    io::copy(&mut unpacked, &mut io::sink())?;
    Ok(members)
}
