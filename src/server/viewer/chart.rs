//! A bar chart, in which a part of each bar can be set off.

use askama::Template;

pub struct Bar {
    pub whole: f64,
    pub part: f64,
    /// Gives it the colour of one of the chart's keys.
    pub class: &'static str,
    pub label: String,
    pub url: String,
}

#[derive(Template)]
#[template(path = "chart.html")]
pub struct Chart {
    pub title: &'static str,
    pub note: String,
    /// The class of each colour that needs explaining, and what it means.
    pub keys: &'static [(&'static str, &'static str)],
    pub bars: Vec<Bar>,
    /// The labels under the first and the last bar.
    pub ends: [String; 2],
    pub format: fn(f64) -> String,
}

impl askama::filters::HtmlSafe for Chart {}

impl Chart {
    fn top(&self) -> f64 {
        self.bars.iter().map(|bar| bar.whole).fold(0.0, f64::max)
    }

    fn top_label(&self) -> String {
        (self.format)(self.top())
    }

    /// In percent, and never too thin to see.
    fn height(&self, value: &f64) -> String {
        format!("{:.1}", if *value > 0.0 { (value / self.top() * 100.0).max(2.0) } else { 0.0 })
    }
}
