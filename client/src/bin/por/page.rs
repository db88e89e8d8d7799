//! A printable page, with no script and nothing to load. Text gets in only through [`element`].

use std::fmt::Display;

use por_protocol::printable;

use crate::show;

pub const HEAD: &str = concat!(
    "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n",
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n",
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<style>\n",
    include_str!("page.css"),
    "</style>\n",
);

pub fn table<const N: usize>(header: [&str; N], rows: Vec<[String; N]>) -> String {
    let header = header.map(|name| element("th", name)).concat();
    let body: String =
        rows.into_iter().map(|row| format!("<tr>{}</tr>", row.map(|cell| element("td", cell)).concat())).collect();
    if body.is_empty() { body } else { format!("<table><thead><tr>{header}</tr></thead>{body}</table>\n") }
}

pub fn element(tag: &'static str, text: impl Display) -> String {
    let text = show::lines(text.to_string().replace('\t', "    ").lines().map(|line| printable(line, usize::MAX)));
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("<{tag}>{text}</{}>\n", tag.split(' ').next().unwrap_or(tag))
}

/// Names with their values, without those that are empty.
pub fn facts<'a>(all: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let rows = all.into_iter().filter(|(_, text)| !text.is_empty());
    format!(
        "<table>{}</table>\n",
        String::from_iter(rows.map(|(name, text)| format!("<tr>{}{}</tr>", element("th", name), element("td", text))))
    )
}
