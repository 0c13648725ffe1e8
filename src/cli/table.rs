//! Tables that fit the terminal, and tables for spreadsheets.

use std::io::{IsTerminal, stdout};

use anstyle::{AnsiColor, Style};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::output::say;

pub const STRONG: Style = Style::new().bold();
pub const QUIET: Style = Style::new().dimmed();
pub const BAD: Style = AnsiColor::Red.on_default();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const NOTABLE: Style = AnsiColor::Yellow.on_default();

const GAP: usize = 2;
/// Text is cut to this width before an optional column is left out, and to the second after that.
const READABLE_WIDTH: usize = 24;
const LEAST_WIDTH: usize = 6;

#[derive(Clone, Copy)]
pub struct Column<'a> {
    heading: &'a str,
    is_number: bool,
    is_optional: bool,
}

pub const fn text(heading: &str) -> Column<'_> {
    Column { heading, is_number: false, is_optional: false }
}

/// It is aligned right, and never cut.
pub const fn number(heading: &str) -> Column<'_> {
    Column { is_number: true, ..text(heading) }
}

impl Column<'_> {
    /// A narrow terminal does without it, the leftmost first.
    pub const fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }
}

pub struct Cell(String, Style);

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self(text, Style::new())
    }
}

pub fn styled(text: impl Into<String>, style: Style) -> Cell {
    Cell(text.into(), style)
}

/// With its colour, unless `NO_COLOR` is set or the output is no terminal.
pub fn paint(text: &str, style: Style) -> String {
    let is_refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
    if is_refused || is_dumb || text.is_empty() || !stdout().is_terminal() {
        return text.to_owned();
    }
    format!("{style}{text}{style:#}")
}

/// A pipe has no width, unless `COLUMNS` gives it one.
fn terminal_width() -> usize {
    let measured = terminal_size::terminal_size_of(stdout()).map(|(width, _)| usize::from(width.0));
    let stated = std::env::var("COLUMNS").ok().and_then(|width| width.parse().ok());
    stated.or(measured).filter(|width| *width > 0).unwrap_or(usize::MAX)
}

/// Rows with no text are left out.
pub fn table<const N: usize>(columns: [Column<'_>; N], rows: impl IntoIterator<Item = [impl Into<Cell>; N]>) {
    let mut all_rows = vec![columns.map(|column| styled(column.heading, STRONG))];
    all_rows.extend(rows.into_iter().map(|row| row.map(Into::into)));
    all_rows.retain(|row| row.iter().any(|Cell(text, _)| !text.is_empty()));

    let needed =
        std::array::from_fn(|column| all_rows.iter().map(|row| row[column].0.width()).max().unwrap_or(0));
    let widths = fit(&columns, needed, terminal_width());
    for row in &all_rows {
        let mut line = String::new();
        for ((Cell(text, style), column), width) in row.iter().zip(&columns).zip(widths) {
            if width == 0 {
                continue;
            }
            let text = cut_to_width(text, width);
            let padding = " ".repeat(width.saturating_sub(text.width()));
            let text = paint(&text, *style);
            line += &if column.is_number { padding + &text } else { text + &padding };
            line += &" ".repeat(GAP);
        }
        say(line.trim_end());
    }
}

/// A column that is left out gets the width 0.
fn fit<const N: usize>(columns: &[Column<'_>; N], mut widths: [usize; N], available: usize) -> [usize; N] {
    let total = |widths: &[usize; N], text_limit: usize| {
        let shown = widths.iter().zip(columns).filter(|(width, _)| **width > 0);
        let each =
            shown.map(|(&width, column)| GAP + if column.is_number { width } else { width.min(text_limit) });
        each.sum::<usize>().saturating_sub(GAP)
    };
    for place in (0..N).filter(|&place| columns[place].is_optional) {
        if total(&widths, READABLE_WIDTH) > available {
            widths[place] = 0;
        }
    }
    let widest = widths.iter().copied().max().unwrap_or(0);
    let limit =
        (LEAST_WIDTH..=widest).rev().find(|&limit| total(&widths, limit) <= available).unwrap_or(LEAST_WIDTH);
    std::array::from_fn(
        |place| if columns[place].is_number { widths[place] } else { widths[place].min(limit) },
    )
}

fn cut_to_width(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.to_owned();
    }
    let mut used = 0;
    let kept = text.chars().take_while(|character| {
        used += character.width().unwrap_or(0);
        used < width
    });
    kept.chain(['…']).collect()
}

/// A cell of CSV. A spreadsheet would run one that starts like a formula, so that gets an apostrophe.
pub fn csv_text(text: &str) -> String {
    let text: String =
        text.chars().map(|character| if character.is_control() { ' ' } else { character }).collect();
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    let text = if is_formula { format!("'{text}") } else { text };
    if text.contains(['"', ',', ';']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
