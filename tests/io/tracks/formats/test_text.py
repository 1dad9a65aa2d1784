import gzip

import pytest
from track_samples import assert_is_sample, sample_table

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.open import dropped_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")

TABLE = sample_table()
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, _, BODY = CLEAN.partition("\n")


@pytest.fixture
def read(tmp_path):
    def read(content, name="tracks.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return open_tracks(tmp_path / name, **options)

    return read


SAVED_AS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": TABLE.to_csv(index=False, sep=" "),
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": TABLE.to_csv(index=False, quoting=1).replace(",", ", "),
    "excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Seals, 2024: time, position and temperature\nBy the field team,,,,\n\n" + CLEAN,
    "comments": "# lon, lat in degrees\n" + CLEAN + "# end, of file\n",
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing commas": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "row numbers": TABLE.to_csv(),
    "row numbers without a heading": TABLE.to_csv(index_label=False),
    "two files joined": CLEAN.replace("\nseal b", f"\n{HEADER}\nseal b", 1),
    "other names": " Seal ID ,Date/Time (UTC),LONGITUDE [°E],Lat.,Température (°C)\n" + BODY,
    "units row": f"{HEADER}\n,UTC,degrees_east,degrees_north,K\n"
    + TABLE.assign(temp=TABLE.temp + 273.15).to_csv(index=False, header=False),
    "typeset minus": CLEAN.replace(",-", ",−"),
    "full-width digits": CLEAN.replace("4.125", "４．１２５").replace("2024", "２０２４"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_as_people_save_it(read, way):
    tracks = read(SAVED_AS[way])
    assert_is_sample(tracks)
    assert dropped_counts(tracks) == {}


def test_compressed(read):
    assert_is_sample(read(gzip.compress(CLEAN.encode()), "tracks.csv.gz"))


def test_a_guessed_code_page_is_announced(read):
    with pytest.warns(SstprefWarning, match="cp1252.*--encoding"):
        assert_is_sample(read(CLEAN.encode("cp1252")))
    assert "Зоя" in read(CLEAN.replace("Zoé", "Зоя").encode("cp1251"), encoding="cp1251").track


def test_a_stray_byte_spoils_no_other_name(read):
    with pytest.warns(SstprefWarning, match="stray"):
        assert_is_sample(read(b"# \xb0\n" + (CLEAN + BODY).encode()))


def test_names_that_look_like_other_things_are_kept(read):
    assert set(read(CLEAN.replace("Zoé", "#7").replace("seal b", "007")).track.values) == {"#7", "007"}


def test_a_broken_last_line_is_not_read_as_a_position(read):
    with pytest.warns(SstprefWarning, match="middle of line 9"):
        assert dropped_counts(read(CLEAN[:-12])) == {"incomplete last line": 1}


def test_an_unreadable_value_is_named_with_its_line(read):
    with pytest.warns(SstprefWarning, match="line 5: 'about 3' in 'temp'"):
        assert dropped_counts(read("Title\n\n" + CLEAN.replace(",3.5\n", ",about 3\n"))) == {
            "unreadable temperature": 1
        }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("70.5", "70,5"), "line 3 has 6 values under 5 headings"),
        (CLEAN.replace("\nseal b", '\n"seal b', 1), "line 6: a quotation mark"),
        (CLEAN.replace("\nseal b", '\n"seal b', 2), "quotation mark"),
        (HEADER, "no rows"),
        (BODY, "no column for the positions"),
        ("", "empty"),
        ("\n \n", "empty"),
        (bytes(range(256)) * 9, "damaged"),
        (CLEAN.encode("utf-16")[:-1], "not whole"),
    ],
)
def test_what_cannot_be_read_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"tracks.csv.*{message}"):
        read(content)
