//! Lists and ranges of numbers, as options take them.

use std::{fmt, str::FromStr};

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::lab::LabError;

/// Far more than any curve needs, and few enough to refuse a mistyped step at once.
const MAX_NUMBERS: usize = 1000;

/// Numbers written as `2.5`, `1,2,4`, `1/16`, or `0:0.5:3` (first, step, last).
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Numbers(pub(in crate::lab) Vec<f64>);

/// A finite number, written as a decimal or as a fraction such as `5/8`.
fn number(text: &str) -> Result<f64, String> {
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    match (above.trim().parse::<f64>(), below.trim().parse::<f64>()) {
        (Ok(above), Ok(below)) if (above / below).is_finite() => Ok(above / below),
        _ => Err(format!("{text:.40?} is not a number like 2.5 or 5/8")),
    }
}

impl Numbers {
    /// The numbers of the option `key`, which takes exactly `N` in the form `usage`.
    pub(in crate::lab) fn exactly<const N: usize>(
        &self,
        key: &'static str,
        usage: &str,
    ) -> Result<[f64; N], LabError> {
        let wrong = |_| LabError::invalid(key, format!("takes {usage}"));
        self.0.as_slice().try_into().map_err(wrong)
    }
}

impl FromStr for Numbers {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut all = Vec::new();
        for item in text.split(',') {
            let parts: Vec<f64> = item.split(':').map(number).collect::<Result<_, _>>()?;
            let (first, step, last) = match parts[..] {
                [only] => (only, 1.0, only),
                [first, last] => (first, 1.0, last),
                [first, step, last] => (first, step, last),
                _ => return Err("a range is FIRST:STEP:LAST, such as 0:0.5:3".into()),
            };
            let steps = ((last - first) / step + 1e-9).floor();
            if steps < 0.0 || !steps.is_finite() {
                return Err(format!(
                    "steps of {step} never lead from {first} to {last}; a range is FIRST:STEP:LAST"
                ));
            }
            if steps + all.len() as f64 >= MAX_NUMBERS as f64 {
                return Err(format!("the limit is {MAX_NUMBERS} numbers"));
            }
            // Rounded to 12 digits, so that 0:0.1:1 holds the very 0.3 that a user would type.
            let scale = 10f64.powf(12.0 - first.abs().max(last.abs()).log10().ceil().max(-200.0));
            let nth = |n| ((first + f64::from(n) * step) * scale).round() / scale + 0.0;
            all.push(first);
            all.extend((1..=steps as u32).map(nth));
        }
        Ok(Self(all))
    }
}

impl fmt::Display for Numbers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let numbers: Vec<String> = self.0.iter().map(f64::to_string).collect();
        f.write_str(&numbers.join(","))
    }
}

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumbersVisitor)
    }
}

struct NumbersVisitor;

impl<'de> Visitor<'de> for NumbersVisitor {
    type Value = Numbers;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, a list of numbers or a range such as \"0:0.5:3\"")
    }

    fn visit_f64<E>(self, value: f64) -> Result<Numbers, E> {
        Ok(Numbers(vec![value]))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Numbers, E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Numbers, E> {
        self.visit_f64(value as f64)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Numbers, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Numbers, A::Error> {
        let mut all = Vec::new();
        while let Some(Numbers(more)) = items.next_element()? {
            all.extend(more);
            if all.len() > MAX_NUMBERS {
                break;
            }
        }
        if !(1..=MAX_NUMBERS).contains(&all.len()) {
            let why = format!("a list holds 1 to {MAX_NUMBERS} numbers");
            return Err(de::Error::custom(why));
        }
        Ok(Numbers(all))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn ranges_hold_both_ends() {
        let numbers = |text: &str| text.parse::<Numbers>().map(|numbers| numbers.0);
        assert_eq!(numbers("0:0.1:0.3").unwrap(), [0.0, 0.1, 0.2, 0.3]);
        assert_eq!(numbers("-1:1, 1/4").unwrap(), [-1.0, 0.0, 1.0, 0.25]);
        assert_eq!(numbers("2:-1:1").unwrap(), [2.0, 1.0]);
        for wrong in ["", "nan", "1/0", "0:0:1", "3:1", "0:1e-9:1", "1:2:3:4"] {
            assert!(numbers(wrong).is_err(), "{wrong}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn what_parses_is_finite_and_bounded(text in "(-?[0-9]{1,2}(e-?[0-9]{1,3})?[:,/]){0,4}[0-9]") {
            if let Ok(Numbers(numbers)) = text.parse() {
                prop_assert!((1..=MAX_NUMBERS).contains(&numbers.len()));
                prop_assert!(numbers.iter().all(|number| number.is_finite()));
            }
        }
    }
}
