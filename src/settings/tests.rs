use proptest::prelude::*;
use serde::Deserialize;

use super::*;

#[derive(Debug, PartialEq, Deserialize)]
struct Sample {
    name: String,
    rate_hz: u32,
    shape: Option<Shape>,
    #[serde(default)]
    tone: Vec<Tone>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Shape {
    RaisedCosine,
    Square,
}

#[derive(Debug, PartialEq, Deserialize)]
struct Tone {
    hz: f64,
}

const TEXT: &str = "version = 1\nname = \"Küche\"\nrate_hz = 400e3\nshape = \"raised-cosine\"\n\
                    [[tone]]\nhz = 1_000.5\n[[tone]]\nhz = 2000\n";

fn expected() -> Sample {
    Sample {
        name: "Küche".into(),
        rate_hz: 400_000,
        shape: Some(Shape::RaisedCosine),
        tone: vec![Tone { hz: 1000.5 }, Tone { hz: 2000.0 }],
    }
}

fn load_bytes(bytes: &[u8]) -> Result<Parsed<Sample>, SettingsError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    load("sample", file.path().to_str().unwrap(), &[])
}

fn complaint(from: &str, to: &str) -> String {
    let text = TEXT.replacen(from, to, 1);
    parse::<Sample>(&text, "f.toml").unwrap_err().to_string()
}

#[test]
fn every_way_of_saving_reads_the_same() {
    let windows = TEXT.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let files: [Vec<u8>; 7] = [
        TEXT.replace('\n', "\r").into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(&windows).0.into(),
    ];
    for bytes in files {
        assert_eq!(load_bytes(&bytes).unwrap().value, expected());
    }
}

#[test]
fn letter_case_does_not_matter() {
    let text = TEXT
        .replace("rate_hz", "Rate-Hz")
        .replace("raised-cosine", "RAISED_COSINE")
        .replacen("[[tone]]", "[[Tone]]", 1);
    assert_eq!(parse::<Sample>(&text, "").unwrap().value, expected());
}

#[test]
fn mistakes_are_named_with_their_line() {
    for (from, to, start) in [
        (
            "rate_hz",
            "rat_hz",
            "line 3: unknown key `rat_hz`; did you mean `rate_hz`?",
        ),
        ("hz = 2000", "hx = 2000", "line 8: unknown key `hx`"),
        ("hz = 2000", "", "line 7: `tone`: the key `hz` is missing"),
        ("400e3", "-4", "line 3: `rate_hz`: expected a whole number"),
        ("2000", "nan", "line 8: `hz` is not a finite number"),
        ("2000", "\"high\"", "line 8: `hz`: expected a number"),
        (
            "raised-cosine",
            "sqare",
            "line 4: `shape`: unknown value `sqare`; did you mean `square`?",
        ),
        ("shape", "NAME", "line 4: `name` is given twice"),
        ("1_000.5", "1000,5", "line 6: "),
        (
            "version = 1",
            "version = 2\nnew_key = 1",
            "line 1: the file is version 2",
        ),
    ] {
        let message = complaint(from, to);
        assert!(
            message.starts_with(&format!("f.toml, {start}")),
            "{message}"
        );
    }
}

#[test]
fn an_impossible_value_is_traced_to_its_line() {
    let parsed = parse::<Sample>(TEXT, "f.toml").unwrap();
    assert_eq!(
        parsed.invalid("tone[1].hz", "is too high").to_string(),
        "f.toml, line 8: `tone[1].hz` is too high"
    );
    assert_eq!(
        parsed.invalid("gain", "is needed").to_string(),
        "f.toml: `gain` is needed"
    );
}

#[test]
fn built_in_names_are_found_in_any_case_or_suggested() {
    let built_in = [("cenelec-a", TEXT)];
    assert_eq!(
        load::<Sample>("profile", "CENELEC_A", &built_in)
            .unwrap()
            .origin(),
        "cenelec-a"
    );
    let error = load::<Sample>("profile", "cenelek", &built_in).unwrap_err();
    assert!(
        error.to_string().contains("did you mean `cenelec-a`?"),
        "{error}"
    );
}

#[test]
fn what_is_not_a_small_text_file_is_refused() {
    assert!(
        load_bytes(b"\n")
            .unwrap_err()
            .to_string()
            .contains("is empty")
    );
    let too_long = vec![b'#'; MAX_FILE_BYTES as usize + 1];
    assert!(matches!(
        load_bytes(&too_long),
        Err(SettingsError::TooLarge { .. })
    ));
    assert!(matches!(
        load_bytes(b"RIFF\0\0\0\0WAVEfmt "),
        Err(SettingsError::NotText { .. })
    ));
    assert!(parse::<Sample>(&format!("a = {}", "[".repeat(100_000)), "").is_err());
    assert!(parse::<Sample>(&format!("{}a = 1", "a.".repeat(100_000)), "").is_err());
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn a_damaged_file_never_puts_control_codes_in_an_error(
        at in 0..TEXT.chars().count(),
        damage in "[\\x00-\\x7f\u{9b}\u{202e}é]{1,6}",
    ) {
        let mut text: Vec<char> = TEXT.chars().collect();
        text.splice(at..=at, damage.chars());
        if let Err(error) = parse::<Sample>(&String::from_iter(text), &damage) {
let shown = error.to_string();
let unsafe_to_show = |c: char| c.is_control() || c == '\u{202e}';
prop_assert!(!shown.contains(unsafe_to_show));
        }
    }
}
