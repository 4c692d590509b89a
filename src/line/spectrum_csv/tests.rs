use proptest::prelude::*;

use super::*;

fn assert_reads(text: &str, options: &Background) {
    let points = parse(text, options).unwrap_or_else(|trouble| panic!("{text}: {trouble:?}"));
    let expected = [[36_500.0, -20.0], [50_000.0, -40.0], [90_250.0, -60.0]];
    assert_eq!(points.len(), 3, "{text}");
    for (got, want) in points.iter().flatten().zip(expected.iter().flatten()) {
        assert!((got - want).abs() < 1e-6, "{text}: {points:?}");
    }
}

#[test]
fn the_same_spectrum_reads_the_same_however_it_was_exported() {
    for text in [
        "36500,-20\n50000,-40\n90250,-60",
        "Noise, kitchen, 2 May\n\nFrequency (kHz),Level (dBm/Hz)\n36.5,-20\n50,-40\n90.25,-60\nEnd\n",
        "sep=;\nFrequenz [kHz];Pegel [dBµV]\n36,5;-20,0\n50;-40,0\n;\n90,25;-60,0\n",
        "Type;FSV;\nStart;9000;Hz\nx-Unit;MHz;\ny-Unit;V;\nValues;3;\n0,0365;0,1;\n0,05;1E-2;\n0,09025;0,001;\n",
        "Frequency (Hz)\tLevel (dB)\n90250\t-60\n50000\t-40\n36500\t-20\n",
        "# hz  psd\n  3.65e4   -20\n  5.0e4   -40\n# a note\n  9.025e4   -60\n",
        ",freq_hz,psd_v2_hz\n0,36500,1e-2\n1,50000,1e-4\n2,90250,1e-6\n",
        "Level,Frequency\ndB,kHz\n\u{2212}20,36.5\n\u{2212}40,50\n\u{2212}60,90.25\n",
        "Hz;dB\n36.500;-20,0\n50.000;-40,0\n90.250;-60,0\n",
        "Hz,dB\n\"36,500\",-20.0\n\"50,000\",-40.0\n\"90,250\",-60.0\n",
        "Hz;dB\n36 500;-20\n50 000;-39\n50 000;-41\n90 250;-60\n",
        "Hz dB\n36500,0 -20,0\n50000,0 -40,0\n90250,0 -60,0\n",
    ] {
        assert_reads(text, &Background::default());
    }
}

#[test]
fn the_line_file_can_name_the_column_and_the_units() {
    let options = Background {
        column: Some("Median".into()),
        frequency_unit: Some(FrequencyUnit::Khz),
        level_unit: Some(LevelUnit::Amplitude),
        ..Background::default()
    };
    assert_reads(
        "f,least,median\n36.5,0,0.1\n50,0,0.01\n90.25,0,0.001",
        &options,
    );
}

#[test]
fn what_is_unclear_or_broken_is_refused_with_its_line() {
    for (text, line, words) in [
        ("", None, "no table"),
        ("f,level\n36500,20\n50000,40", None, "set level_unit"),
        (
            "Hz;dB\n36,500;-20\n50,000;-40",
            Some(2),
            "could be 36500 or 36.5",
        ),
        (
            "Hz,dB\n1,-20\n2,-20\n\n3,n/a\n4,-20",
            Some(5),
            "`n/a` is not a number",
        ),
        ("Hz,dB\n1,-20\n2,\n4,-20", Some(3), "empty"),
        (
            "Hz,dB\n1,-20\n2,-20\nTrace 2\n1,-30\n2,-30",
            Some(4),
            "not a number",
        ),
        ("Hz,V\n1,0.1\n2,-0.1", Some(3), "not possible"),
    ] {
        let (at, why) = parse(text, &Background::default()).unwrap_err();
        assert!(at == line && why.contains(words), "{text}: {at:?} {why}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn any_text_gives_a_rising_table_or_an_error(text in "(Hz;dB\n)?([-0-9]{1,4}[;, .e\"#é]{1,2}[-0-9]{0,3}\n){0,6}") {
        if let Ok(points) = parse(&text, &Background::default()) {
            prop_assert!(points.is_sorted_by(|a, b| a[0] < b[0]));
            prop_assert!(points.iter().flatten().all(|value| value.is_finite()));
        }
    }
}
