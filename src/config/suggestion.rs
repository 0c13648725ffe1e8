//! The name that a user probably meant.

/// `; did you mean …?`, or nothing if no name is close.
pub fn suggestion<'a>(wrong: &str, names: impl Iterator<Item = &'a str>) -> String {
    let close_names = names.filter(|name| is_close(wrong, name));
    match close_names.min_by_key(|name| edit_distance(wrong, name)) {
        Some(closest) => format!("; did you mean `{closest}`?"),
        None => String::new(),
    }
}

fn is_close(wrong: &str, name: &str) -> bool {
    let allowed_typos = (wrong.len() / 4).max(2);
    let is_part_of_name = wrong.len() > 3 && name.contains(wrong);
    edit_distance(wrong, name) <= allowed_typos || is_part_of_name
}

fn edit_distance(wrong: &str, name: &str) -> usize {
    strsim::damerau_levenshtein(&wrong.to_lowercase(), &name.to_lowercase())
}
