-- The MPC's packed designations, as in formats/mpc/designations.py. Text that is no designation gives
-- NULL. Patterns match under the C collation, in which [A-Z] means those 26 letters.

CREATE OR REPLACE FUNCTION to_base62(number integer, width integer)
RETURNS text IMMUTABLE STRICT PARALLEL SAFE
RETURN (
    SELECT string_agg(substr('0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz',
                             number / (62 ^ place)::integer % 62 + 1, 1), '' ORDER BY place DESC)
    FROM generate_series(0, width - 1) AS place
    WHERE number >= 0 AND number < 62 ^ width
);

COMMENT ON FUNCTION to_base62 IS 'A number as up to five of the MPC''s base-62 digits, if it fits.';

CREATE OR REPLACE FUNCTION from_base62(digits text)
RETURNS integer IMMUTABLE STRICT PARALLEL SAFE
RETURN (
    SELECT sum((code - CASE WHEN code >= 97 THEN 61 WHEN code >= 65 THEN 55 ELSE 48 END)
               * 62 ^ (place - 1))
    FROM generate_series(1, length(digits)) AS place, ascii(right(digits, place)) AS code
);

COMMENT ON FUNCTION from_base62 IS 'The number that up to five of the MPC''s base-62 digits spell.';

CREATE OR REPLACE FUNCTION pack_digits(number integer, decimals integer)
RETURNS text IMMUTABLE PARALLEL SAFE
RETURN to_base62(number / (10 ^ decimals)::integer, 1) || right('0000' || number::text, decimals);

COMMENT ON FUNCTION pack_digits IS
    'A number as one base-62 digit and then up to four decimal ones.';

CREATE OR REPLACE FUNCTION unpack_digits(packed text)
RETURNS integer IMMUTABLE PARALLEL SAFE
RETURN (from_base62(left(packed, 1))::text || substr(packed, 2))::integer;

COMMENT ON FUNCTION unpack_digits IS 'The inverse of pack_digits.';

CREATE OR REPLACE FUNCTION pack_designation(designation text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path = heliolinc AS $$
DECLARE
    name text COLLATE "C" := trim(regexp_replace(designation, '\s+', ' ', 'g'));
    m text[] := regexp_match(name, '^\(?0*([1-9][0-9]{0,7})\)?$');
    comet text := '';
    year integer;
    cycle integer;
BEGIN
    IF m[1]::integer < 620000 THEN
        RETURN pack_digits(m[1]::integer, 4);
    ELSIF m[1] IS NOT NULL THEN
        RETURN '~' || to_base62(m[1]::integer - 620000, 4);
    END IF;
    m := regexp_match(name, '^([1-9][0-9]{0,3})([PDI])(?:-([A-Z]{1,2}))?(?:/.*)?$');
    IF m[1] IS NOT NULL THEN -- a numbered comet
        RETURN concat(lpad(m[1], 4, '0'), m[2], lower(m[3] COLLATE "C"));
    END IF;
    m := regexp_match(name, '^(Mars|Jupiter|Saturn|Uranus|Neptune) ([0-9]{1,3})$');
    IF m[1] IS NOT NULL THEN
        RETURN left(m[1], 1) || lpad(m[2], 3, '0') || 'S';
    END IF;
    m := regexp_match(name, '^S/([12][0-9]{3}) ([JSUNM]) ?([0-9]{1,3})$');
    IF m[1] IS NOT NULL THEN
        RETURN 'S' || pack_digits(m[1]::integer, 2) || m[2] || pack_digits(m[3]::integer, 1) || '0';
    END IF;

    IF name ~ '^[PCDXAI]/' THEN
        comet := left(name, 1);
        name := regexp_replace(substr(name, 3), ' \(.*\)$', '');
    END IF;
    m := regexp_match(name, '^([0-9]{4}) (P-L|T-[123])$');
    IF m[1] IS NOT NULL THEN
        RETURN comet || replace(m[2], '-', '') || 'S' || m[1];
    END IF;
    m := regexp_match(name, '^([12A][0-9]{3}) ?([A-HJ-Y])([A-HJ-Z])([0-9]{0,6})$');
    year := replace(m[1], 'A', '1');
    cycle := '0' || m[4];
    IF cycle < 620 THEN
        RETURN comet || pack_digits(year, 2) || m[2] || pack_digits(cycle, 1) || m[3];
    ELSIF cycle >= 620 THEN
        RETURN comet || '_' || to_base62(year - 2000, 1) || m[2]
            || to_base62((cycle - 620) * 25 + strpos('ABCDEFGHJKLMNOPQRSTUVWXYZ', m[3]) - 1, 4);
    END IF;
    m := regexp_match(name, '^([0-9]{1,4}) ([A-HJ-Y])([0-9]{1,3})(?:-([A-Z]))?$');
    RETURN comet || pack_digits(m[1]::integer, 2) || m[2] || pack_digits(m[3]::integer, 1)
        || coalesce(lower(m[4] COLLATE "C"), '0');
END $$;

COMMENT ON FUNCTION pack_designation IS
    'K07Tf8A for 2007 TA418, a0017 for 360017, CK25N010 for C/2025 N1. NULL for any other text.';

CREATE OR REPLACE FUNCTION unpack_designation(packed text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path = heliolinc AS $$
DECLARE
    code text COLLATE "C" := packed;
    comet text := '';
    year integer;
    number integer;
BEGIN
    IF code ~ '^[0-9A-Za-z][0-9]{4}$' THEN
        RETURN nullif(unpack_digits(code), 0);
    ELSIF code ~ '^~[0-9A-Za-z]{4}$' THEN
        RETURN 620000 + from_base62(substr(code, 2));
    ELSIF code ~ '^[0-9]{4}[PDI][a-z]{0,2}$' THEN
        RETURN rtrim(format('%s%s-%s', left(code, 4)::integer, substr(code, 5, 1),
                            upper(substr(code, 6))), '-');
    ELSIF code ~ '^[JSUNM][0-9]{3}S$' THEN
        RETURN substring('Mars Jupiter Saturn Uranus Neptune' FROM left(code, 1) || '[a-z]+')
            || ' ' || substr(code, 2, 3)::integer;
    ELSIF code ~ '^S[A-L][0-9]{2}[JSUNM][0-9A-Za-z][0-9]0$' THEN
        RETURN format('S/%s %s %s', unpack_digits(substr(code, 2, 3)), substr(code, 5, 1),
                      unpack_digits(substr(code, 6, 2)));
    ELSIF code ~ '^[PCDXAI].{7}$' THEN
        comet := left(code, 1) || '/';
        code := substr(code, 2);
    END IF;

    IF code ~ '^(PL|T[123])S[0-9]{4}$' THEN
        RETURN format('%s%s %s-%s', comet, right(code, 4), left(code, 1), substr(code, 2, 1));
    ELSIF code ~ '^_[0-9A-Za-z][A-HJ-Y][0-9A-Za-z]{4}$' THEN
        number := from_base62(right(code, 4));
        RETURN format('%s%s %s%s%s', comet,
                      2000 + from_base62(substr(code, 2, 1)), substr(code, 3, 1),
                      substr('ABCDEFGHJKLMNOPQRSTUVWXYZ', number % 25 + 1, 1), 620 + number / 25);
    ELSIF code !~ '^[0-9A-L][0-9]{2}[A-HJ-Y][0-9A-Za-z][0-9][A-HJ-Z0a-z]$'
          OR (comet = '' AND code < 'I') THEN
        RETURN NULL;
    END IF;
    year := unpack_digits(left(code, 3));
    number := unpack_digits(substr(code, 5, 2));
    IF code ~ '[A-Z]$' THEN -- The MPC writes an asteroid's year before 1925 as A924.
        RETURN format('%s%s %s%s%s', comet,
                      CASE WHEN year < 1925 AND comet = '' THEN 'A' || year % 1000
                           ELSE year::text END,
                      substr(code, 4, 1), right(code, 1), nullif(number, 0));
    END IF;
    RETURN format('%s%s %s%s%s', comet, year, substr(code, 4, 1), number,
                  '-' || nullif(upper(right(code, 1)), '0'));
END $$;

COMMENT ON FUNCTION unpack_designation IS
    '2007 TA418 for K07Tf8A, and so on. NULL for text that is no packed designation.';
