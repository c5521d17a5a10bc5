"""GFF3, GTF and VCF, as their specifications have them."""

import pytest
from reads import error, file, read

pytestmark = pytest.mark.usefixtures("folder")


def features(*attributes):
    """Feature i covers 2^i bases, so that a count tells which features it has."""
    rows = (
        f"c\t.\tgene\t{2**i}\t{2 ** (i + 1) - 1}\t.\t+\t.\t{a}\n" for i, a in enumerate(attributes)
    )
    return file("a.gff", "".join(rows))


def records(*lines, version="4.5", header=""):
    """Each line is POS, REF, ALT, INFO and any further fields, apart by spaces."""
    rows = []
    for position, ref, alt, *rest in map(str.split, lines):
        rows.append("\t".join(["c", position, ".", ref, alt, ".", "PASS", *rest]) + "\n")
    return file("a.vcf", f"##fileformat=VCFv{version}\n{header}#CHROM\tPOS\n{''.join(rows)}")


TAGGED = {
    "gtf": ['id "x"; tag "a"; tag "b";', 'tag "b"', 'tags "a"; id 3', 'n "1; tag a"; tag c;'],
    "gff3": ["ID=x;tag=a,b", "tag=b;", "tags=a;ID=tag=a", 'n=5" long; tag = c'],
    "repeated": ["tag=a;tag=b", "tag=%62", ".", "tag=c,c"],
}


@pytest.mark.parametrize("attributes", TAGGED.values(), ids=TAGGED)
@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"where": "tag=a"}, {(): 1}),
        ({"where": "tag=b"}, {(): 3}),
        ({"where": "tag!=a"}, {(): 10}),
        ({"where": "tag>a"}, {(): 11}),
        ({"where": ["tag=a", "tag=b"]}, {(): 1}),
        ({"where": "tag!=c", "null": "a"}, {(): 3}),
        ({"by": "tag"}, {("a",): 1, ("b",): 3, ("c",): 8, (None,): 4}),
        ({"by": "tag", "where": "tag!=a"}, {("b",): 3, ("c",): 8}),
    ],
)
def test_a_tag_has_each_of_its_values(attributes, options, counts):
    assert read(features(*attributes), **options).counts == counts


def test_two_tags_with_several_values():
    path = features("Parent=p, q;tag=a,b", "Parent=q;tag=b,c", "tag=a")
    assert read(path, by="Parent", where="tag!=c").counts == {("p",): 1, ("q",): 1, (None,): 4}


def test_values_are_decoded_once_and_only_in_gff3():
    path = features("n=a%2Cb%3B", "n=a%252C", "n=5%", "n=a, b", 'n="q"', "n=%C3%A9", 'n "a%2C,b;"')
    assert list(read(path, by="n").counts) == [
        (value,) for value in ("a,b;", "a%2C", "5%", "a, b", '"q"', "é", "a%2C,b;")
    ]
    assert "escapes are decoded" in read(path, where="n=a%2Cb%3B").warnings
    assert read(features("a%3Db=1", "a=b=1"), by="a=b").counts == {("1",): 1, (None,): 2}
    file("b.gff3", "my%20ctg\t.\tgene\t1\t10\t.\t+\t.\tID=a\n")
    assert read(["b.gff3", file("b.bed", "my ctg\t5\t12\n")]).count == 12


def test_a_tag_is_found_however_late():
    rows = "c\t.\tgene\t1\t1\t.\t+\t.\tID=a\n" * 100_001 + "c\t.\tgene\t5\t9\t.\t+\t.\tlate=x\n"
    assert read(file("a.gff3", rows), where="late=x").count == 5


def test_a_dot_is_no_score_but_is_a_strand():
    path = file("a.gff3", "c\t.\tCDS\t1\t1\t.\t.\t.\t.\nc\t.\tCDS\t2\t3\t1e-9\t+\t2\t.\n")
    assert read(path, where=["6<1", "phase>0"]).count == 2
    assert read(path, where="strand=.").count == 1
    assert "a dot may stand for no value" in read(path, where="score=.").warnings
    assert read(file("a.bed", "c\t0\t1\tx\t.\nc\t1\t3\tx\t5\n"), where="score!=9").count == 2


@pytest.mark.parametrize("split_bytes", [40, 1 << 20])
@pytest.mark.parametrize("region", ["", "##sequence-region c 1 100\n"])
@pytest.mark.parametrize(
    ("start", "end"), [(91, 100), (91, 101), (91, 130), (101, 105), (150, 260), (195, 204)]
)
def test_features_wrap_round_a_circle(start, end, region, split_bytes):
    lines = [
        f"c\t.\tCDS\t{start}\t{end}\t.\t+\t0\tID=a\n",
        f"d\t.\tCDS\t{start}\t{end}\t.\t+\t0\tID=b\n",
        "d\t.\tcircRNA\t20\t30\t.\t+\t.\tIs_circular=true\n",
        f"c\t.\tregion\t1\t{120 if region else 100}\t.\t+\t.\tID=c;Is_circular=true\n",
    ]
    file("a.gff3", f"##gff-version 3\n{region}{''.join(lines)}")
    bases = [("c", (base - 1) % 100) for base in range(start, end + 1)]
    bases += [("d", base - 1) for base in range(start, end + 1)]
    file("a.bed", "".join(f"{name}\t{base}\t{base + 1}\n" for name, base in bases))
    assert read("a.gff3", where="type=CDS", split_bytes=split_bytes).sketch == read("a.bed").sketch


@pytest.mark.parametrize(
    ("line", "bases"),
    [
        ("10 A <INS>,<DEL> SVLEN=500,-5", 6),
        ("10 A T,<DUP:TANDEM> SVLEN=5", 6),
        ("10 A <DEL>,<DUP> SVLEN=5", 6),
        ("10 A <INS> SVLEN=500", 1),
        ("10 ACGTACGT A,<DEL> SVLEN=.,2", 8),
        ("10 A <CNV> CIEND=0,90;END=1e+02", 91),
        ("10 A <DEL> END=15;SVLEN=20", 21),
        ("10 A <DEL> END=.;SVLEN=20", 21),
        ("10 A <NON_REF> END=19", 10),
        ("10 A <NON_REF> . GT:DP:LEN 0:9:4 . 0:9 0:9:. 0:1:7", 7),
        ("10 A <*>,<DEL> SVLEN=.,3 LEN 9", 9),
        ("10 A T . LEN 9", 1),
        ("10 A <*> . GT:MYLEN 0:9", 1),
        ("10 A A[d:900[ END=900", 1),
        ("10 A <TRA> END=900", 1),
        ("0 N .[d:5[ .", 0),
        ("0 N <DEL> SVLEN=5", 5),
        ("101 N ]d:5]. .", 0),
        ("100 N ]d:5]N .", 1),
    ],
)
def test_how_far_a_record_reaches(line, bases):
    found = read(records(line, header="##contig=<length=100,ID=c>\n"))
    assert found.count == bases and not found.warnings


def test_an_end_decides_in_older_files():
    assert read(records("10 A <DUP> END=15;SVLEN=20", version="4.2")).count == 6


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("10 A <DEL> END=far", "END is a whole number"),
        ("10 A <DEL> SVLEN=2.5", "SVLEN holds whole numbers"),
        ("10 A <DEL>,<DUP> SVLEN=1,2,3", "SVLEN has one number"),
        ("10 A <*> . LEN -4", "LEN is a whole number"),
    ],
)
def test_a_length_that_cannot_be_read(line, said):
    assert f"a.vcf, line 4: {said}" in error(records("5 A T .", line))


def test_a_length_that_is_missing_or_backwards():
    assert "covers only its REF" in read(records("10 A <DEL> .")).warnings
    assert "before its POS is ignored" in read(records("10 A T END=3")).warnings


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ("AF>0.4", 3),
        ("AF!=0.1", 2),
        ("alt=G", 1),
        ("N=a,b;", 1),
        ("N=x,y", 2),
        ("HOT=true", 5),
        ("HOT=false", 2),
        ("SOMATIC=0", 7),
        ("NEW=1", 2),
        ("U=2", 4),
    ],
)
def test_keys_of_info(where, count):
    header = (
        '##INFO=<Description="a, \\"ID=N\\"",Type=Float,Number=A,ID=AF>\n'
        "##INFO=<ID=N,Number=1,Type=String>\n##INFO=<ID=HOT,Number=0,Type=Flag>\n"
    )
    lines = (
        "1 A T,G AF=0.1,0.5;N=a%2Cb%3B;HOT",
        "2 AA T,C AF=.,0.5;N=x,y;HOTTER;NEW",
        "4 AAAA T HOT;U=1,2",
    )
    assert read(records(*lines, header=header), where=where).count == count


def test_filters_and_ids_are_lists():
    rows = "c 1 rs1;rs2 A T . q10;s50 .\nc 2 rs2 AA T . PASS .\nc 4 . AAAA T . . .\n"
    file("a.vcf", rows.replace(" ", "\t"))
    assert read("a.vcf", by="FILTER").counts == {("q10",): 1, ("s50",): 1, ("PASS",): 2, (None,): 4}
    assert read("a.vcf", where=["id=rs2", "filter!=s50"]).count == 2
