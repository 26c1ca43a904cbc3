/** That of nestjs-i18n, or one that extends it. Its filter translates only the exception that this pipe throws. */
export function isI18nPipe(pipe: object): boolean {
  const prototype = Object.getPrototypeOf(pipe) as object | null;
  return (
    prototype !== null &&
    (prototype.constructor.name === 'I18nValidationPipe' || isI18nPipe(prototype))
  );
}
