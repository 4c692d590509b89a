//! Numbers as each country writes them.
//!
//! `36,500` alone could be two different numbers, so the decimal mark is settled for the whole
//! table, from the cells that can be read in only one way.

/// What the cells of a table show about its decimal mark.
#[derive(Debug, Default)]
pub(super) struct Marks {
    point: bool,
    comma: bool,
}

/// The cell without the spaces and apostrophes that group digits, and with a plain minus.
fn plain(cell: &str) -> String {
    cell.replace([' ', '\'', '\u{2019}', '\u{2009}'], "")
        .replace('\u{2212}', "-")
}

/// The value of a plain cell if `decimal` is the decimal mark and `group` parts thousands.
fn read(cell: &str, decimal: char, group: char) -> Option<f64> {
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((cell, ""));
    if let Some((lead, groups)) = whole.trim_start_matches(['-', '+']).split_once(group) {
        let well_grouped = (1..=3).contains(&lead.len())
            && !lead.starts_with('0')
            && groups
                .split(group)
                .all(|digits| digits.len() == 3 && digits.parse::<u16>().is_ok());
        if !well_grouped {
            return None;
        }
    }
    let number =
        (!fraction.contains(group)).then(|| cell.replace(group, "").replace(decimal, "."))?;
    number.parse().ok().filter(|value: &f64| value.is_finite())
}

/// The value with a decimal point, and with a decimal comma.
fn readings(cell: &str) -> (Option<f64>, Option<f64>) {
    // A space between digits parts thousands, or else it parts two numbers.
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let parts_numbers = |(at, _): (usize, &str)| {
        cell[..at].ends_with(|c: char| c.is_ascii_digit()) && digits(&cell[at + 1..]) != 3
    };
    if cell.match_indices(' ').any(parts_numbers) {
        return (None, None);
    }
    let cell = plain(cell);
    (read(&cell, '.', ','), read(&cell, ',', '.'))
}

pub(super) fn is_number(cell: &str) -> bool {
    readings(cell) != (None, None)
}

impl Marks {
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        cells
            .map(readings)
            .fold(Self::default(), |marks, (point, comma)| Self {
                point: marks.point || (point.is_some() && comma.is_none()),
                comma: marks.comma || (comma.is_some() && point.is_none()),
            })
    }

    pub fn parse(&self, cell: &str) -> Result<f64, String> {
        match readings(cell) {
            (None, None) if cell.is_empty() => {
                Err("a cell is empty; fill it in or remove the row".into())
            }
            (None, None) => Err(format!(
                "`{cell:.40}` is not a number; correct it or remove the row"
            )),
            (Some(point), Some(comma)) if point != comma => match (self.point, self.comma) {
                (true, false) => Ok(point),
                (false, true) => Ok(comma),
                // No instrument groups digits with points unless it also writes decimal commas.
                (false, false) if !cell.contains(',') => Ok(point),
                _ => Err(format!(
                    "`{cell}` could be {point} or {comma}; export the numbers with a decimal point \
                     and no thousands separator"
                )),
            },
            (Some(value), _) | (_, Some(value)) => Ok(value),
        }
    }
}
