import re

import pytest

from meanfield import InputError, read_degrees

NODES = [2, 2, 9, 2, 2, 2, 9, 2, 2, 2, 9, 2]


def by_node(head, form):
    return head + "".join("\n" + form.format(i=i + 1, k=k) for i, k in enumerate(NODES))


@pytest.mark.parametrize(
    ("content", "choice"),
    [
        ("2 30\n9 10\n", ""),
        ("degree;share\n9;0,25\n2;0,75\n", ""),
        ("count,k\n3,2\n1,9\n", ""),
        ("k,P\n2,75%\n9,25%", ""),
        ("respondents,number of partners\n3,2\n1,9\n", ""),
        ("# count degree\n3 2\n1 9\n", ""),
        ("degree,n,percent\n2,3,75\n9,1,25\n", ""),
        ('"","Var1","Freq"\n"1","2",3\n"2","9",1\n', ""),
        ("k,n_k,cumulative\n2,3,3\n9,1,4\n", ""),
        (",count\n2,3\n9,1\n", ""),
        ({"degrees": [["degree", "nodes"], [2, 3], [9, 1]]}, ""),
        ("a,b,c\n3,7,2\n1,7,9\n", "#columns=c,a"),
        (by_node("", "{k}"), ""),
        (by_node("degree", "{k}"), ""),
        (by_node("part_id,n_contacts", "{i},{k}"), ""),
        (by_node("id,degree", "{i},{k}") + "\nTotal,45\nMean,3.75", ""),
        (by_node("degree,node", "{k},{i}"), ""),
        (by_node("person,count", "{i},{k}"), ""),
        (by_node("pupil,age,friends", "{i},12,{k}"), ""),
        (by_node("", "p{i} {k}"), ""),
        (by_node("", "{i} {k}"), "#columns=2"),
    ],
)
def test_forms_of_one_distribution(written, content, choice):
    assert read_degrees(f"{written(content)}{choice}") == {2: 0.75, 9: 0.25}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n1 3\n", "listed twice"),
        ("1,2,3\n4,5,6\n", "3 columns"),
        ("degree,share\n1,\n2,0.4\n3,0.2\n", "line 2"),
        ("degree,share\n1,NA\n2,NA\n3,0.2\n", "line 2"),
        ("degree,count\n1,5\n2,4\n3+,2\n", "'3+' is not a finite number"),
        ("1,5\n2,4\n3+,2\n", "'3+' is not a finite number"),
        ("1,-2\n3,4\n", "negative"),
        ("1,0\n3,0\n", "Every share is 0"),
        ("0.75\n0.25\n", "a whole number"),
        ("degree\n2\n3\n7\n", "lists each degree once"),
        ("count\n5\n7\n", "counts but no degrees"),
        ("degree,CDF\n1,0.5\n2,1\n", "cumulative"),
        ("no,degree\n11,5\n25,7\n39,4\n", "#columns=degree if each row is a node"),
        ("101,5\n205,7\n309,5\n", "#columns=2 if each row is a node"),
        ("source,target\n1,2\n2,3\n", "is an edge list"),
        (by_node("", "{i} {k}"), "#columns=2 if each row is a node"),
        (by_node('"","x"', "{i},{k}"), "#columns=x if each row is a node"),
        ("50,2\n30,3\n15,7\n", "#columns=2,1 if"),
    ],
)
def test_what_could_be_misread_is_refused(written, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_degrees(written(text))
